package fleet

import (
	"context"
	"hash/maphash"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/thermos-cache/thermos/fleet/internal/remote"
	"github.com/thermos-cache/thermos/internal/backend"
	"github.com/thermos-cache/thermos/internal/notify"
)

// copies makes every write to the local cache but a sweep's. It keeps an answer from Redis
// from being stored after the news that it is outdated:
//
//	reader:   gets the old value from Redis
//	follower: gets the key from the log, and finds nothing to delete
//	reader:   stores the old value, for good
//
// So each call to Redis holds a ticket, and news of the key is noted for its tickets.
// A store opens a watch, looks at the ticket, and writes through the watch; news is first
// noted and then applied. One of the two sees the other. No lock is held during a local
// write, because the local cache's listener may call the node.
type copies struct {
	local   backend.Local
	seed    maphash.Seed
	stripes [64]stripe
	open    sync.RWMutex // read-locked by each store, and locked for good by close
}

type stripe struct {
	mu      sync.Mutex
	busy    map[string]*activity
	flights map[string]*flight // the loads that callers may still join
}

// An activity is the news of a key since its oldest ticket was taken.
type activity struct {
	tickets int
	writes  int   // by this node, that have ended
	term    *term // of newest
	newest  uint64
}

// A ticket covers one call to Redis for one key.
type ticket struct {
	key      string
	follower *follower
	stripe   *stripe
	activity *activity

	// As they were before the call.
	term   *term
	cursor uint64
	writes int
}

func newCopies(local backend.Local) *copies {
	c := &copies{local: local, seed: maphash.MakeSeed()}
	for i := range c.stripes {
		c.stripes[i].busy = map[string]*activity{}
		c.stripes[i].flights = map[string]*flight{}
	}
	return c
}

// close waits for the stores under way, and lets no other begin.
func (c *copies) close() { c.open.Lock() }

// lock returns the key's stripe, locked.
func (c *copies) lock(key string) *stripe {
	s := &c.stripes[maphash.String(c.seed, key)%uint64(len(c.stripes))]
	s.mu.Lock()
	return s
}

// busyKeys returns the keys that have a ticket.
func (c *copies) busyKeys() (keys []string) {
	for i := range c.stripes {
		s := &c.stripes[i]
		s.mu.Lock()
		keys = slices.AppendSeq(keys, maps.Keys(s.busy))
		s.mu.Unlock()
	}
	return keys
}

// take returns a ticket, which must be released.
func (c *copies) take(f *follower, key string) ticket {
	s := c.lock(key)
	defer s.mu.Unlock()
	a := s.busy[key]
	if a == nil {
		a = &activity{}
		s.busy[key] = a
	}
	a.tickets++
	t := ticket{key: key, follower: f, stripe: s, activity: a, term: f.term.Load(), writes: a.writes}
	if t.term != nil {
		t.cursor = t.term.cursor.Load()
	}
	return t
}

func (t *ticket) release() {
	t.stripe.mu.Lock()
	defer t.stripe.mu.Unlock()
	t.activity.tickets--
	if t.activity.tickets == 0 {
		delete(t.stripe.busy, t.key)
	}
}

// note reports whether seq is as new as all that was noted before.
func (a *activity) note(in *term, seq uint64) bool {
	if a.term != in {
		a.term, a.newest = in, 0
	}
	a.newest = max(a.newest, seq)
	return a.newest == seq
}

// covers reports whether a value as of a position is the newest that the node has heard of.
func (t *ticket) covers(at remote.Position) bool {
	t.stripe.mu.Lock()
	defer t.stripe.mu.Unlock()
	return t.term != nil && t.term == t.follower.term.Load() && at.Epoch == t.term.epoch &&
		at.Seq >= t.cursor && t.writes == t.activity.writes && t.activity.note(t.term, at.Seq)
}

// store keeps what the ticket's call gave, if that is safe and there is room, and reports whether it did.
func (c *copies) store(ctx context.Context, t *ticket, r record, at remote.Position) bool {
	if r == nil || !c.open.TryRLock() {
		return false
	}
	defer c.open.RUnlock()
	terms := backend.Forever()
	if deadline := r.deadline(); deadline != 0 {
		left := deadline - t.follower.redisTime(t.follower.node.now())
		if left <= 0 {
			return false
		}
		terms = backend.Terms{TTL: time.Duration(min(left, math.MaxInt64/1_000_000)) * time.Millisecond}
	}
	stored := false
	err := c.local.Change(ctx, t.key, func() backend.Write {
		stored = t.covers(at)
		if !stored {
			return backend.Write{Action: backend.Keep}
		}
		return backend.PutBytes(r, terms)
	})
	return stored && err == nil
}

// wrote ends a write of this node's, whatever came of it. Afterwards the local cache
// holds r or nothing, and no read or load from before can change that. If the disk keeps it waiting
// past the end of ctx, it returns that error, and the old copy stays until the disk answers.
func (c *copies) wrote(ctx context.Context, t *ticket, r record, at remote.Position) error {
	t.stripe.mu.Lock()
	t.activity.writes++
	t.writes++
	delete(t.stripe.flights, t.key)
	t.stripe.mu.Unlock()
	if c.store(ctx, t, r, at) {
		return nil
	}
	_, err := c.local.Delete(ctx, t.key)
	if err != nil && ctx.Err() != nil && c.dropLate(t) {
		return nil
	}
	return err
}

// dropLate removes a copy after its call's context has ended, and reports whether that took only a moment.
// Mostly it was Redis that used the time up. If it is the disk, the removal goes on by itself for a while.
func (c *copies) dropLate(t *ticket) bool {
	const moment, aWhile = 20 * time.Millisecond, 10 * time.Second
	ctx, cancel := context.WithTimeout(t.follower.node.life, aWhile)
	key, dropped := strings.Clone(t.key), make(chan bool, 1)
	go notify.Contain(func() {
		defer cancel()
		_, err := c.local.Delete(ctx, key)
		dropped <- err == nil
	})
	select {
	case done := <-dropped:
		return done
	case <-time.After(moment):
		return false
	}
}

// invalidate applies an entry of the log.
func (c *copies) invalidate(ctx context.Context, in *term, change remote.Change) error {
	s := c.lock(change.Key)
	a := s.busy[change.Key]
	if a != nil {
		a.note(in, change.At.Seq)
	}
	delete(s.flights, change.Key)
	s.mu.Unlock()

	if a == nil { // no store of an older value is under way, and none can begin
		r, err := c.peek(ctx, change.Key)
		if err == nil && (r == nil || r.includes(change)) {
			return nil
		}
	}
	return c.local.Change(ctx, change.Key, func() backend.Write {
		if r, err := c.peek(ctx, change.Key); err == nil && r.includes(change) {
			return backend.Write{Action: backend.Keep}
		}
		return backend.Write{Action: backend.Remove}
	})
}

// peek returns nil for a miss, and counts as no access.
func (c *copies) peek(ctx context.Context, key string) (record, error) {
	var items [1]backend.Item
	err := c.local.Read(ctx, backend.Query{Keys: []string{key}, Mode: backend.Peek}, items[:])
	if !items[0].Found {
		return nil, err
	}
	return items[0].Value, err
}

func (r record) includes(change remote.Change) bool { return r.valid() && r.seq() >= change.At.Seq }
