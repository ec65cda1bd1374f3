package store

import (
	"sync/atomic"

	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/index"
)

// A Tally follows the entries that end while a checkpoint is being written. The
// checkpoint has the entries before Heads that are still there when its cursor
// reaches them, and the tally has the usage of exactly those.
type Tally struct {
	Heads  segment.Cut
	cursor atomic.Uint64
	usage  map[segment.Slot]*atomic.Int64
	void   atomic.Bool
}

// StartTally starts one at the logs' present heads.
func (x Exclusive) StartTally(segments []*segment.Segment) *Tally {
	t := &Tally{Heads: x.arena.Logs.Heads(), usage: make(map[segment.Slot]*atomic.Int64, len(segments))}
	counters := make([]atomic.Int64, len(segments))
	for i, seg := range segments {
		u := x.Usage(seg)
		counters[i].Store(pack(u.Entries, u.Live))
		t.usage[seg.Slot()] = &counters[i]
	}
	x.tally.Store(t)
	return t
}

// EndTally stops following the store.
func (s *Store) EndTally() { s.tally.Store(nil) }

// Advance says that the checkpoint has the hashes before to. The caller holds the lock of the last of them.
func (t *Tally) Advance(to index.Cursor) { t.cursor.Store(uint64(to)) }

// Skip advances over a range if that is yet to be loaded, so that nothing in it has changed
// since it was saved, and reports whether it did.
func (s *Store) Skip(t *Tally, n int) bool {
	s.prepareMu.Lock()
	defer s.prepareMu.Unlock()
	unloaded := s.loading && s.ranges[n].unready.Load()
	if unloaded {
		t.Advance(index.Cursor(n+1) * RangeWidth)
	}
	return unloaded
}

// Usage returns that of the segment that was in a slot.
func (t *Tally) Usage(slot segment.Slot) Usage { return unpack(t.usage[slot].Load()) }

// Void reports whether the store was reset meanwhile.
func (t *Tally) Void() bool { return t.void.Load() }

// Covers reports whether an entry in seg is older than the checkpoint.
func (t *Tally) Covers(slot index.Slot, seg *segment.Segment) bool {
	return seg.Pos(segment.Loc(slot.Ref()).Offset()) < t.Heads[seg.Log()].Pos
}

func (t *Tally) discharge(slot index.Slot, seg *segment.Segment, cost int) {
	if uint64(slot.Hash()) >= t.cursor.Load() && t.Covers(slot, seg) {
		t.usage[seg.Slot()].Add(-pack(1, int64(cost)))
	}
}
