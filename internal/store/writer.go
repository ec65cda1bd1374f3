package store

import (
	"sync/atomic"

	"github.com/thermos-cache/thermos/arena/logs"
	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/expire"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/sys/lock"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// A Writer is the heads of two logs, and the counters of what was done through them.
// Each busy core has one, so that its lock and its lines stay on that core.
type Writer struct {
	_       [mem.CacheLine]byte
	mu      lock.Mutex[lock.Writer]
	waiting atomic.Int32

	store      *Store
	number     int
	logs       [segment.Classes]*logs.Log
	held       *hashRange   // by a Tx
	ended      []Blob       // whose chunks are dropped when that is unlocked
	unreadable segment.Span // that the disk has refused the present call
	told       int          // removals that the hook has been given since TakeTold
	freed      int64        // bytes of the entries that it has removed
	pressed    bool         // the last entry to leave was evicted, not deleted or expired
	Counters
	ledger
	_ [mem.CacheLine]byte
}

func newWriter(s *Store, n int) *Writer {
	w := &Writer{store: s, number: n}
	for class := range w.logs {
		w.logs[class] = s.arena.Logs.Log(segment.LogOf(n, segment.Class(class)))
	}
	return w
}

// Writer returns one of the writers, which the caller must lock.
func (s *Store) Writer(n int) *Writer { return s.writers[n] }

// Number returns what Store.Writer was given.
func (w *Writer) Number() int { return w.number }

// Log returns the writer's log of a class.
func (w *Writer) Log(c segment.Class) *logs.Log { return w.logs[c] }

// TryLock takes the writer if it is free.
func (w *Writer) TryLock() bool { return w.mu.TryLock() }

// Lock takes the writer.
func (w *Writer) Lock() {
	if !w.mu.TryLock() {
		w.waiting.Add(1)
		w.mu.Lock()
		w.waiting.Add(-1)
	}
}

// Unlock gives it up.
func (w *Writer) Unlock() { w.mu.Unlock() }

// Wanted reports whether someone is waiting for the writer.
func (w *Writer) Wanted() bool { return w.waiting.Load() > 0 }

// SetUnreadable makes an entry in a span count as damaged, until it is given the zero Span.
func (w *Writer) SetUnreadable(span segment.Span) { w.unreadable = span }

// Unreadable reports whether there is such a span.
func (w *Writer) Unreadable() bool { return w.unreadable.Length > 0 }

// TakeTold returns the number of removals that the hook has been given since the last call.
func (w *Writer) TakeTold() (n int) {
	n, w.told = w.told, 0
	return n
}

// Freed returns the bytes of all entries that the writer has removed.
func (w *Writer) Freed() int64 { return w.freed }

// Pressed reports whether the last entry to leave was evicted, not deleted or expired.
func (w *Writer) Pressed() bool { return w.pressed }

// Due appends some of the deadlines that have passed. One writer at a time asks, and none resizes meanwhile.
func (w *Writer) Due(dst []expire.Item, now int64) []expire.Item {
	return w.store.deadlines.Due(dst, now)
}

// Earliest is [Store.Earliest].
func (w *Writer) Earliest() expire.Deadline { return w.store.deadlines.Earliest() }

// Faulted ends a Tx that a panic has left open, and deals with a fault in a mapped file.
func (w *Writer) Faulted(recovered any) {
	if w.held != nil {
		w.held.mu.Unlock()
		w.held = nil
	}
	w.store.table.Absorb(recovered)
	if addr, ok := mem.Fault(recovered); ok {
		for _, l := range w.logs {
			l.Faulted(addr)
		}
	}
}

// A Tx is a writer with the lock of a range. It is dead after Unlock.
type Tx struct{ w *Writer }

// Begin takes the lock of a hash, unless its range is not ready.
func (w *Writer) Begin(h index.Hash) (Tx, need.Need) {
	if !w.store.Ready(h) {
		return Tx{}, need.Range(RangeOf(h))
	}
	r := &w.store.ranges[RangeOf(h)]
	r.mu.Lock()
	w.held = r
	return Tx{w}, nil
}

// With calls fn in a transaction on a hash.
func (w *Writer) With(h index.Hash, fn func(Tx) need.Need) need.Need {
	tx, n := w.Begin(h)
	if n == nil {
		n = fn(tx)
		tx.Unlock()
	}
	return n
}

// Unlock gives the range up, and then drops the chunks of the large values that have ended.
func (tx Tx) Unlock() {
	tx.w.held.mu.Unlock()
	tx.w.held = nil
	if len(tx.w.ended) > 0 {
		tx.w.dropEnded()
	}
}

func (tx Tx) release() {
	tx.w.held.mu.Unlock()
	tx.w.held = nil
}

// Range returns the right to look into the range.
func (tx Tx) Range() Range { return Range{tx.w.store, tx.w.held} }

// Load fills e from an index entry, and reports whether its record is sound. If not, it drops
// the entry, and tells the hook of it under this key, which may be empty.
func (tx Tx) Load(slot index.Slot, e *Entry, key string) (bool, need.Need) {
	s := tx.w.store
	s.Prefetch(slot)
	if n := s.Peek(slot, e, nil); n != nil && !tx.w.unreadable.Covers(e.Segment, e.Offset()) {
		return false, n
	}
	if s.Sound(e) {
		return true, nil
	}
	return false, tx.DropDamaged(slot, key, false)
}

// Find fills e with a key's entry, expired or not, or with the zero Entry. It drops damaged
// entries with the key's hash, since any of them may be the key's.
//
// Without verify, the caller will not look at the value or the deadline. That spares
// the cache misses of a checksum where nothing but the key and the length is needed.
func (tx Tx) Find(k Key, key string, e *Entry, verify bool) need.Need {
	s := tx.w.store
	slot := s.First(k.Hash)
	if slot.Found() {
		s.Confirm(slot)
		if !verify && s.isPlain(slot, k.ID, e) && k.Flags == 0 {
			return nil
		}
	}
	for ; slot.Found(); slot = s.Next(slot) {
		if IsChunk(slot) {
			continue
		}
		if s.Next(slot).Found() {
			key = "" // a damaged one may be another's
		}
		if sound, n := tx.Load(slot, e, key); n != nil || sound && k.Names(e.Record) {
			return n
		}
	}
	*e = Entry{}
	return nil
}

// isPlain fills e, and reports whether that is a warm entry of this key with no deadline and no chunks.
func (s *Store) isPlain(slot index.Slot, key string, e *Entry) bool {
	seg, off := s.Locate(slot)
	if seg == nil || !seg.Warm() || s.MostlyExpiring() {
		return false
	}
	seg.Prefetch(off, keyAhead)
	r := seg.Peek(off)
	e.Slot, e.Segment, e.Record = slot, seg, r
	return r.Flags() == segment.Entry && string(r.Key()) == key
}

// Expiring fills e with the entry that an item of the schedule stands for. If there
// is none, as after damage, it removes the item and returns false.
func (tx Tx) Expiring(it expire.Item, e *Entry) (bool, need.Need) {
	s := tx.w.store
	for slot := s.First(it.Hash); slot.Found(); slot = s.Next(slot) {
		if IsChunk(slot) {
			continue
		}
		if sound, n := tx.Load(slot, e, ""); n != nil || sound && e.Deadline() == it.Deadline {
			return sound, n
		}
	}
	tx.unschedule(it)
	return false, nil
}
