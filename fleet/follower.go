package fleet

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/fleet/internal/remote"
)

// A follower keeps the local cache in step with one partition's log.
//
// Its checks are what the promises rest on. A check that is sent at time t, and finds
// the cursor at the head of an unbroken log, proves that the node has every change from
// before t. Between checks, a listener applies changes as they come.
type follower struct {
	node      *Cache
	index     int
	partition *remote.Partition
	nudge     chan struct{} // asks for a check now

	// Times are by [Cache.now].
	freshUntil atomic.Int64
	provedAt   atomic.Int64
	clockAhead atomic.Int64          // how far Redis's clock is ahead, at most
	term       atomic.Pointer[term]  // nil while nothing may be stored
	failure    atomic.Pointer[error] // of the last check, if Redis failed it
	writes     atomic.Int64          // by this node, since the listener last looked

	applying sync.Mutex // held to move the cursor, and to end the term
}

// A term is a stretch of one epoch in which the follower has skipped no change.
type term struct {
	epoch  uint64
	cursor atomic.Uint64 // the last change that was applied
	stop   context.CancelFunc
}

func (t *term) position() remote.Position {
	return remote.Position{Epoch: t.epoch, Seq: t.cursor.Load()}
}

// retryTime is about how long a follower waits after a failure.
const retryTime = 100 * time.Millisecond

var errGap = errors.New("the log does not go on from the node's position")

func newFollower(node *Cache, index int, p *remote.Partition) *follower {
	return &follower{node: node, index: index, partition: p, nudge: make(chan struct{}, 1)}
}

// fresh reports whether local entries may be served.
func (f *follower) fresh(now time.Duration) bool { return int64(now) < f.freshUntil.Load() }

// checkSoon ends the wait for the next check.
func (f *follower) checkSoon() {
	select {
	case f.nudge <- struct{}{}:
	default:
	}
}

// redisTime is never earlier than Redis's clock. Before the first check it is far too early.
func (f *follower) redisTime(now time.Duration) remote.Instant {
	return remote.Instant((now + time.Duration(f.clockAhead.Load())).Milliseconds())
}

// run checks the log until the node is closed, and sends the outcome of its first catching up.
func (f *follower) run(started chan<- error) {
	opts := f.node.opts
	err := f.catchUp()
	started <- err
	var before error
	for {
		wait := opts.heartbeat()
		if err != nil {
			wait = min(wait, retryTime/2+rand.N(retryTime))
		}
		select {
		case <-f.node.life.Done():
		case <-f.nudge:
		case <-time.After(wait):
		}
		if f.node.life.Err() != nil {
			return
		}
		if err != nil && before == nil {
			opts.Logger.Warn("fleet: cannot follow the log", "namespace", opts.Namespace, "partition", f.index, "error", err)
		} else if err == nil && before != nil {
			opts.Logger.Info("fleet: following the log again", "namespace", opts.Namespace, "partition", f.index)
		}
		before, err = err, f.catchUp()
	}
}

func (f *follower) catchUp() error {
	for {
		done, err := f.check()
		if f.node.life.Err() != nil {
			return thermos.ErrClosed
		}
		if err != nil {
			return err
		}
		if done {
			return f.node.bookmark.save()
		}
	}
}

// check applies one batch of changes, and reports whether that reached the head.
func (f *follower) check() (done bool, err error) {
	node := f.node
	from := node.bookmark.position(f.index)
	status, err := f.partition.Check(node.life, from)
	err = remoteError(node.life, err)
	if err == nil && f.index > 0 {
		err = node.refusal()
	}
	if err != nil {
		node.counters.errors.Add(1)
		f.failure.Store(&err)
		return false, err
	}
	f.failure.Store(nil)
	sent := status.Sent.Sub(node.born)
	f.partition.Follow(status, status.Sent.Add(node.opts.MaxStaleness))
	f.clockAhead.Store(int64(time.Duration(status.Now+1)*time.Millisecond - sent))

	if why := broken(from, status); why != "" {
		if err := f.restart(from, status.Head, why); err != nil {
			return false, err
		}
		from, status.Changes = status.Head, nil
	}
	t := f.term.Load()
	if t == nil {
		t = f.begin(from)
	}
	if err := f.apply(t, status.Changes); err != nil || t.cursor.Load() < status.Head.Seq {
		return false, err
	}
	f.provedAt.Store(int64(sent))
	f.freshUntil.Store(int64(sent + node.opts.MaxStaleness))
	return true, nil
}

// broken says why the log does not go on from a position, or nothing if it does.
func broken(from remote.Position, log remote.Status) string {
	switch {
	case log.Head.Epoch != from.Epoch:
		return "the log is another one: Redis was flushed, restarted, failed over or replaced, or it evicted or moved the log"
	case log.Head.Seq < from.Seq:
		return "the log has gone backwards"
	}
	const trimmed = "the log no longer has all the changes that the node missed"
	for _, change := range log.Changes {
		from.Seq++
		if change.At != from {
			return trimmed
		}
	}
	if from != log.Head && len(log.Changes) < remote.MaxChanges {
		return trimmed
	}
	return ""
}

// restart drops the partition's local entries, and moves to the head of the log.
func (f *follower) restart(from, head remote.Position, why string) error {
	f.suspend()
	if from != (remote.Position{}) {
		f.node.opts.Logger.Warn("fleet: dropping a partition's copies", "namespace", f.node.opts.Namespace, "partition", f.index, "why", why)
		if err := f.node.sweep(f.index); err != nil {
			return err
		}
	}
	return f.node.bookmark.restart(f.index, head)
}

// begin starts a term and its listener.
func (f *follower) begin(at remote.Position) *term {
	ctx, stop := context.WithCancel(f.node.life)
	t := &term{epoch: at.Epoch, stop: stop}
	t.cursor.Store(at.Seq)
	f.term.Store(t)
	f.node.spawn(func() { f.listen(ctx, t) })
	return t
}

// suspend ends the term: no entry of the partition is served or stored.
func (f *follower) suspend() {
	f.applying.Lock()
	defer f.applying.Unlock()
	f.freshUntil.Store(0)
	if t := f.term.Swap(nil); t != nil {
		t.stop()
	}
}

// apply drops the entries that changes outdate. It passes over those that it has seen.
func (f *follower) apply(t *term, changes []remote.Change) error {
	f.applying.Lock()
	defer f.applying.Unlock()
	if f.term.Load() != t {
		return errGap
	}
	defer func() { f.node.bookmark.advance(f.index, t.position()) }()
	for _, change := range changes {
		cursor := t.cursor.Load()
		if change.At.Epoch != t.epoch || change.At.Seq > cursor+1 {
			return errGap
		}
		if change.At.Seq <= cursor {
			continue
		}
		if err := f.node.copies.invalidate(f.node.life, t, change); err != nil {
			return err
		}
		t.cursor.Store(change.At.Seq)
		f.node.counters.replayed.Add(1)
	}
	return nil
}
