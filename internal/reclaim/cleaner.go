package reclaim

import (
	"math"

	"github.com/thermos-cache/thermos/arena/logs"
	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/budget"
	"github.com/thermos-cache/thermos/internal/store"
)

// A cleaner takes room back at the tail of a log, a few records at a step. It passes dead
// records, has the policy judge live ones, moves those that stay to the head of the
// writer's own log, and retires each segment that it has gone through. Any writer cleans any log.
type cleaner struct {
	*parts
	sampler sampler
	expirer expirer
	splits  [segment.MaxLogs]split // each is guarded by its log's tail
}

const (
	stepRecords  = 32
	stepRecycles = 4 // segments, which a retired one may have kept waiting
	stepBytes    = 32 << 10
)

// A mode says how far a step may go.
type mode uint8

const (
	compactOnly mode = iota // it evicts nothing
	makeRoom                // it evicts if compacting would cost too much
	judgeAll                // it evicts what the policy rejects
	evictAll                // and what the policy would keep, since nothing else has helped
)

// spared is the key that is being written, which must not be evicted for its own sake.
type spared struct {
	hash index.Hash
	any  bool
}

func (s spared) is(h index.Hash) bool { return s.any && s.hash == h }

// A job is what a step is asked to do.
type job struct {
	mode   mode
	spare  spared
	urgent bool // someone is waiting for the room: it takes the oldest segment, and waits for its tail
}

// cleaning is a writer's share of the cleaner's state.
type cleaning struct {
	log     *logs.Log
	segment *segment.Segment // that it has begun, and finishes before any other
	nonce   uint64
	judging bool  // as it began that one
	rest    int64 // bytes to write before it is worth looking for another
	costs
	tails []logs.TailInfo
	batch [stepRecords]store.Scanned
}

func (c *cleaning) underway() bool {
	return c.segment != nil && c.segment.Nonce() == c.nonce && c.segment.Start() < c.segment.End()
}

// step does one step, and returns the bytes of log that it passed. It needs Room if
// it cannot go on, and a Turn if another writer has the tail.
func (k *cleaner) step(w *Worker, j job) (passed int64, n need.Need) {
	state, p := &w.cleaning, k.budget.Plan()
	var u logs.Usage
	underway := state.underway()
	if !underway {
		u = k.survey(w)
	}
	state.earn(w, k.pool.Capacity())
	judging := k.judges(w, p, j.mode)
	if judging {
		// No live entry goes while an expired one holds room.
		more, n := k.expirer.round(w)
		if more || n != nil && !need.IsRoom(n) {
			return 0, n
		}
		judging = n == nil || j.mode >= judgeAll || !state.compaction.affords()
	}
	if !underway {
		tail := k.choose(w, p, &u, judging, j.urgent)
		if tail == nil {
			return 0, need.Room{}
		}
		if n := k.begin(w, tail, judging); n != nil {
			return 0, n
		}
	}
	return k.advance(w, p, j, judging)
}

// clean does one step in a log's oldest segment, and evicts nothing.
func (k *cleaner) clean(w *Worker, tail *logs.TailInfo) (passed int64, n need.Need) {
	if !w.cleaning.underway() {
		if n := k.begin(w, tail, false); n != nil {
			return 0, n
		}
	}
	return k.advance(w, k.budget.Plan(), job{urgent: true}, false)
}

func (k *cleaner) begin(w *Worker, tail *logs.TailInfo, judging bool) need.Need {
	log := k.logs.Log(tail.Log)
	switch {
	case !tail.Open:
	case tail.Log.Writer() == w.Number():
		if n := log.Seal(); n != nil {
			return n
		}
	case !log.Sealable():
		return need.Room{}
	default:
		return need.Seal(tail.Log)
	}
	state := &w.cleaning
	state.log, state.segment, state.nonce, state.judging = log, tail.Segment, tail.Nonce, judging
	return nil
}

// advance goes on in the segment that the writer has begun.
func (k *cleaner) advance(w *Worker, p *budget.Plan, j job, judging bool) (passed int64, n need.Need) {
	state := &w.cleaning
	tail := state.log.TryTail()
	if tail == nil && !j.urgent {
		return 0, need.Turn{}
	} else if tail == nil {
		tail = state.log.LockTail()
	}
	defer tail.Unlock()
	seg, n := tail.Segment()
	if n != nil {
		return 0, n
	}
	if seg != state.segment || seg.Nonce() != state.nonce {
		state.segment = nil
		return 0, nil
	}
	start, end := seg.Start(), seg.End()
	if start < end && (start > segment.HeaderSize || k.store.Usage(seg).Entries > 0) {
		b := batch{cleaner: k, w: w, tail: tail, segment: seg, plan: p, job: j, judging: judging}
		end, n = b.run(start)
	}
	state.span -= int64(end - start)
	if n == nil && end == seg.End() {
		n = w.Vacate(seg)
	}
	if n != nil || end < seg.End() {
		return int64(end - start), n
	}
	tail.Pass(end)
	tail.Retire()
	state.segment = nil
	return int64(end-start) + segment.HeaderSize, k.recycle()
}

// recycle frees the segments that the retiring of one has let go.
func (k *cleaner) recycle() (n need.Need) {
	defer k.wake()
	for range stepRecycles {
		var freed bool
		freed, n = k.logs.Recycle()
		if !freed {
			break
		}
		k.pool.Trim(k.budget.Reserve(), math.MaxInt16)
	}
	return n
}
