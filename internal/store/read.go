package store

import (
	"math"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/expire"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/sys/grace"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// The methods here take no lock. They are called inside a grace pass or under a writer, where
// what they find counts only if the epoch then holds; or under the lock of the hash.

// First returns the first index entry with a hash.
func (s *Store) First(h index.Hash) index.Slot { return s.index.First(h) }

// Next returns the next one with the same hash.
func (s *Store) Next(slot index.Slot) index.Slot { return s.index.Next(slot) }

// At returns the index entry with a hash that points to a location.
func (s *Store) At(h index.Hash, loc segment.Loc) index.Slot {
	return s.index.Locate(h, index.Ref(loc))
}

// Locate returns the segment and offset that an index entry points to. Without the
// entry's lock, the segment may be nil.
func (s *Store) Locate(slot index.Slot) (*segment.Segment, int) {
	loc := segment.Loc(slot.Ref())
	return s.table.At(loc.Slot()), loc.Offset()
}

// Peek fills e from an index entry, without verifying the record, which is the zero one if it
// makes no sense. It takes that from c, which may be nil, if it is there.
func (s *Store) Peek(slot index.Slot, e *Entry, c *segment.Copy) need.Need {
	seg, off := s.Locate(slot)
	e.Slot, e.Segment = slot, seg
	if seg == nil || !seg.Warm() {
		return s.peekCold(e, c, s.guess(), math.MaxInt32)
	}
	e.Record = seg.Peek(off)
	return nil
}

// Typical returns the bytes of a record that are worth loading before its length is known.
func (s *Store) Typical() int { return min(int(s.typical.Load()), maxPrefetch) }

// Confirm comes before a Peek for which others would wait too, if a wrong belief made it fault.
// It costs a system call while pages are being lost.
func (s *Store) Confirm(slot index.Slot) {
	if s.table.Losing.Load() {
		s.confirm(slot)
	}
}

func (s *Store) confirm(slot index.Slot) {
	if seg, off := s.Locate(slot); slot.Found() && seg != nil {
		seg.Confirm(off, s.guess())
	}
}

// guess returns the bytes to fetch for a record whose length is not known.
func (s *Store) guess() int { return int(s.typical.Load()) + 32 }

// peekCold needs no more than limit bytes of the record, and asks for guess.
func (s *Store) peekCold(e *Entry, c *segment.Copy, guess, limit int) need.Need {
	seg, off := e.Segment, e.Offset()
	e.Record = segment.Record{}
	switch {
	case seg == nil:
		return nil
	case s.view && !seg.InRAM(0, segment.HeaderSize): // which says whether the owner has recycled it
		return need.Bytes{{Segment: seg, Length: segment.HeaderSize}}
	}
	if r := c.Peek(seg, off); r.Found() {
		e.Record = r
		return nil
	}
	if span := seg.Missing(off, guess, limit); span.Length > 0 {
		return need.Bytes{span}
	}
	e.Record = seg.Peek(off)
	return nil
}

// Want adds what Peek would need for an index entry to spans, so that several are fetched at once.
// If that is nothing, it starts loading the record.
func (s *Store) Want(spans need.Bytes, slot index.Slot) need.Bytes {
	seg, off := s.Locate(slot)
	switch {
	case !slot.Found() || seg == nil:
	case seg.Warm():
		seg.Prefetch(off, s.Typical())
	case !seg.InRAM(off, segment.RecordHeader):
		return append(spans, segment.Span{Segment: seg, Offset: off, Length: s.guess()})
	default:
		if span := seg.Missing(off, 0, maxRecord); span.Length > 0 {
			return append(spans, span)
		}
	}
	return spans
}

// Prefetch starts loading all of the record that an index entry, if there is one, points to, if it is a
// typical one. Waiting for its header to learn its length would make the rest a second cache miss.
// It reports whether there is surely nothing to fetch.
func (s *Store) Prefetch(slot index.Slot) (warm bool) {
	seg, off := s.Locate(slot)
	if !slot.Found() || seg == nil {
		return true
	}
	seg.Prefetch(off, s.Typical())
	return seg.Warm()
}

// PrefetchKey is Prefetch for the record's header and, mostly, its key.
func (s *Store) PrefetchKey(slot index.Slot) (warm bool) {
	seg, off := s.Locate(slot)
	if seg == nil {
		return true
	}
	seg.Prefetch(off, keyAhead)
	return seg.Warm()
}

const keyAhead, maxPrefetch = 32, 1152 // bytes

// PrefetchBucket starts loading the bucket of a hash.
func (s *Store) PrefetchBucket(h index.Hash) { s.index.Prefetch(h) }

// PrefetchWrite starts fetching what a write to a hash begins with: its lock, its bucket
// and the next, which a search often reaches; and the caller's own line, unless that is 0.
func (s *Store) PrefetchWrite(h index.Hash, own uintptr) {
	lock := mem.Address(&s.ranges[RangeOf(h)])
	if own == 0 {
		own = lock
	}
	mem.PrefetchWrites(s.index.Address(h), lock, own)
}

// PrefetchDeadline starts fetching the schedule's bucket of a hash.
func (s *Store) PrefetchDeadline(h index.Hash) { s.deadlines.Prefetch(h) }

// MostlySmall reports whether an entry that is found is likely to have no chunks.
func (s *Store) MostlySmall() bool { return s.small.Load() }

// MostlyExpiring reports whether a record that is found is likely to have a deadline.
func (s *Store) MostlyExpiring() bool { return s.expiring.Load() }

// calibrate notes what records are like at present. All readers load that, so it ignores small changes.
func (s *Store) calibrate(c Counts) {
	if was := s.expiring.Load(); was && 2*c.Deadlines <= c.Keys || !was && 4*c.Deadlines > 3*c.Keys {
		s.expiring.Store(!was)
	}
	const shortest, notInRecord = 32, segment.HashSize
	mean := int32(max(c.Live/int64(max(c.Entries, 1))-notInRecord, shortest))
	if small := mean < maxRecord/2; small != s.small.Load() {
		s.small.Store(small)
	}
	if mean > maxRecord { // they are mostly chunks, and a key's record only describes those
		mean = 8 * shortest
	}
	if was := s.typical.Load(); mean > was+notInRecord || mean < was-notInRecord {
		s.typical.Store(mean)
	}
}

// Sound reports whether all that was read of e is as it was written. It is asked after
// copying, since no lock holds back another process.
func (s *Store) Sound(e *Entry) bool {
	return e.Record.Found() && e.Segment.Verify(e.Record, e.Offset()) && !s.Recycled(e.Segment)
}

// AppendSound appends e's value, and reports whether it is Sound.
func (s *Store) AppendSound(dst []byte, e *Entry) ([]byte, bool) {
	out, sound := e.Segment.AppendValue(dst, e.Record, e.Offset())
	return out, sound && !s.Recycled(e.Segment)
}

// Recycled reports whether a view has lost a segment to the owner, which is no damage, and takes note.
func (s *Store) Recycled(seg *segment.Segment) bool { return s.view && s.lost(seg) }

func (s *Store) lost(seg *segment.Segment) bool {
	lost := seg.Recycled()
	if lost {
		s.Overtake()
	}
	return lost
}

// Overtake notes that a view lacks entries which its owner has moved.
func (s *Store) Overtake() { s.overtaken.Store(true) }

// Overtaken reports whether it does.
func (s *Store) Overtaken() bool { return s.overtaken.Load() }

// Sample calls fn for the index entries in a stretch of hashes, which are only hints.
func (s *Store) Sample(from, to index.Cursor, fn func(index.Slot)) {
	s.index.PrefetchRange(from, to)
	s.index.Scan(from, to, fn)
}

// SampleDeadlines is Sample for the schedule. With slots, it starts loading their index entries too.
func (s *Store) SampleDeadlines(from, to index.Cursor, slots bool, fn func(expire.Item)) {
	if slots {
		s.index.PrefetchRange(from, to)
	}
	s.deadlines.PrefetchRange(from, to)
	s.deadlines.Scan(from, to, fn)
}

// Earliest returns a time before which no entry expires, or None. It needs no grace pass.
func (s *Store) Earliest() expire.Deadline {
	defer s.arena.Readers.Enter().Leave(grace.Neither)
	if s.released.Load() {
		return expire.None
	}
	return s.deadlines.Earliest()
}
