package reclaim

import (
	"github.com/thermos-cache/thermos/arena/logs"
	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/evict"
	"github.com/thermos-cache/thermos/expire"
	"github.com/thermos-cache/thermos/internal/budget"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/store"
)

// A batch is one step of the cleaner: a few records of a segment whose tail it holds.
type batch struct {
	*cleaner
	job
	w       *Worker
	tail    *logs.Tail
	segment *segment.Segment
	plan    *budget.Plan
	judging bool
	now     int64 // 0 until a deadline turns up
}

// moveAhead is the bytes of a record that are fetched while the one before it is dealt with.
const moveAhead = 2 << 10

// run deals with the records from start on, and moves the tail past them.
func (b *batch) run(start int) (next int, n need.Need) {
	w := b.w
	evicted, began := w.Evicted.Load(), b.clock.Elapsed()
	records, next, n := b.store.Scan(w.cleaning.batch[:0], b.segment, start, stepBytes, false)
	if !b.judging { // then most are dead
		records = w.SkipDead(b.segment, records)
	}
	for i := range records {
		m := &records[i]
		b.store.PrefetchWrite(m.Hash, b.policy.Address(uint32(m.Hash)))
		if b.judging && m.Record.Flags().Has(segment.Expires) {
			b.store.PrefetchDeadline(m.Hash)
		}
	}
	sampled := b.judging && !b.plan.Adaptive
	if sampled && n == nil {
		n = b.sample(len(records))
	}
	if n != nil {
		return start, n
	}
	scanned := b.clock.Elapsed()
	plain := b.judging && b.plan.Adaptive && b.mode != evictAll && !b.store.TellsRemovals()
	for i := range records {
		if sampled && i+1 < len(records) { // such a policy moves most of what it meets
			b.segment.Prefetch(records[i+1].Offset, min(records[i+1].Record.Size(), moveAhead))
		}
		switch m := &records[i]; {
		case plain && m.Record.Flags() == segment.Entry && !b.spare.is(m.Hash) && b.tail.Forgets():
			n = b.plainEntry(m)
		case !m.Keyed():
		case m.Record.Flags() == segment.Chunk:
			n = b.chunk(m)
		default:
			n = b.entry(m)
		}
		if n != nil {
			next = records[i].Offset
			break
		}
	}
	b.tail.Pass(next)
	if w.Evicted.Load() > evicted {
		ended := b.clock.Elapsed()
		w.Cycles.Add(ended - began)
		w.Removals.Add(ended - scanned)
		w.cleaning.evicted, w.cleaning.evictedAt = true, w.cleaning.written
	}
	return next, n
}

// sample gets a sampled policy ready for so many decisions.
func (b *batch) sample(decisions int) need.Need {
	if n := b.sampler.refresh(b.w, b.plan); n != nil {
		return n
	}
	// Each that goes from the pool is one that the tail need not give up.
	evicted := b.w.Evicted.Load()
	for i := 0; i < decisions && b.w.cleaning.victims.affords(); i++ {
		tried, n := b.sampler.evictFarWorse(b.w, b.plan, b.spare)
		if spans, cold := n.(need.Bytes); cold && b.FetchAhead(spans) || need.IsRoom(n) || !tried {
			break
		}
		if n != nil {
			return n
		}
	}
	b.judging = b.w.Evicted.Load() == evicted || b.mode > makeRoom
	return nil
}

// entry removes or moves a key's record, if it is live.
func (b *batch) entry(m *store.Scanned) need.Need {
	tx, n := b.w.Begin(m.Hash)
	if n != nil {
		return n
	}
	e := store.Entry{Slot: b.store.At(m.Hash, b.segment.Loc(m.Offset)), Segment: b.segment, Record: m.Record}
	if e.Slot.Found() {
		// The key's next record may be in any log, so this one must be passed before that is written.
		n = b.settle(tx, &e)
		if n == nil {
			b.tail.Pass(m.Offset + m.Record.Size())
		}
	}
	tx.Unlock()
	return n
}

// plainEntry is entry for the common case, which it makes a twentieth quicker. The adaptive policy
// judges an entry with no deadline and no chunks, nobody listens, and no tombstone is needed.
func (b *batch) plainEntry(m *store.Scanned) need.Need {
	tx, n := b.w.Begin(m.Hash)
	if n != nil {
		return n
	}
	if slot := b.store.At(m.Hash, b.segment.Loc(m.Offset)); slot.Found() {
		keep, lru := b.w.keeps(evict.Queue(b.segment.Class()), uint32(m.Hash), m.Record.Cost(), slot.Header().LRU())
		if keep {
			n = b.carryOut(tx, &store.Entry{Slot: slot, Segment: b.segment, Record: m.Record}, verdict{class: segment.Main, lru: lru})
		} else {
			tx.Evict(slot, b.segment, m.Record.Cost())
		}
		if n == nil {
			b.tail.Pass(m.Offset + m.Record.Size())
		}
	}
	tx.Unlock()
	return n
}

// A verdict is what becomes of a live entry.
type verdict struct {
	cause entry.Cause   // for which it goes; 0 if it stays
	class segment.Class // that it moves to
	lru   uint32        // its field after that
}

func (b *batch) settle(tx store.Tx, e *store.Entry) (n need.Need) {
	var v verdict
	switch {
	case !e.Chunked():
		v = b.judge(e, b.judging)
	case b.store.Sound(e):
		v, n = b.follow(e)
	default:
		return tx.DropDamaged(e.Slot, "", true)
	}
	if n != nil {
		return n
	}
	return b.carryOut(tx, e, v)
}

func (b *batch) carryOut(tx store.Tx, e *store.Entry, v verdict) need.Need {
	if v.cause == 0 {
		n := tx.SyncBeforeCopy(e, e.Deadline() != expire.None)
		if n == nil {
			n = b.move(tx, e, v)
		}
		if !need.IsRoom(n) || !b.mayEvict(e) {
			return n
		}
		v.cause = entry.Evicted
	}
	if b.tail.Forgets() {
		return tx.Remove(e, v.cause, false)
	}
	return tx.RemoveLogged(e, v.cause, 0)
}

// mayEvict reports whether an entry goes if there is no room to move it.
func (b *batch) mayEvict(e *store.Entry) bool {
	return !b.logs.Guarded() && (!b.spare.is(e.Slot.Hash()) || b.mode == evictAll)
}

func (b *batch) judge(e *store.Entry, judging bool) verdict {
	v, p, hash := verdict{class: b.segment.Class(), lru: e.Slot.Header().LRU()}, b.plan, e.Slot.Hash()
	var keep bool
	switch {
	case e.Expires() && e.Status(b.clock, &b.now) == store.Expired:
		return verdict{entry.Expired, v.class, v.lru}
	case !judging || b.spare.is(hash):
		return v
	case b.mode == evictAll && p.Policy.AllKeys():
	case p.Adaptive:
		keep, v.lru = b.w.keeps(evict.Queue(v.class), uint32(hash), e.Footprint(), v.lru)
	default:
		keep = !b.sampler.condemns(b.w, p, e)
	}
	switch {
	case !keep:
		v.cause = entry.Evicted
	case b.tail.Forgets(): // or else the tail on disk stays behind, and the entry would be in both classes
		v.class = segment.Main
	}
	return v
}

// keeps has the adaptive policy judge an entry, and returns its next lru field.
func (w *Worker) keeps(queue evict.Queue, hash uint32, size int, lru uint32) (keep bool, next uint32) {
	keep, state := w.arbiter.Judge(queue, hash, size, evict.StateOf(lru))
	if !keep {
		w.arbiter.Evicted(queue, hash, size)
		return false, lru
	}
	return true, evict.WithState(lru, state)
}

// move copies a record to the writer's own log, or drops it if it is damaged.
func (b *batch) move(tx store.Tx, e *store.Entry, v verdict) need.Need {
	if !e.Segment.Verify(e.Record, e.Offset()) {
		return tx.DropDamaged(e.Slot, "", true)
	}
	if n := b.w.Log(v.class).Provide(e.Record.Size(), 0); n != nil {
		return n
	}
	e.Slot.SetHeader(e.Slot.Header().WithLRU(v.lru))
	tx.Move(e, v.class)
	return nil
}
