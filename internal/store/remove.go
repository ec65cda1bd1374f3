package store

import (
	"slices"
	"strings"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// Remove takes an entry out with its chunks, counts that, and tells the hook. With tombstone it appends
// one first, for which the log has room; without, the caller moves the tail past the record before it unlocks.
func (tx Tx) Remove(e *Entry, cause entry.Cause, tombstone bool) need.Need {
	w := tx.w
	var key []byte
	if w.store.TellsRemovals() {
		var n need.Need
		key, n = w.store.keyOf(e)
		if n != nil {
			return n
		}
	}
	tag, size, chunked := e.Tag(), e.Footprint(), e.Chunked()
	if tombstone {
		tx.AppendTombstone(TombstoneOf(e.Slot, e.Segment))
	}
	if chunked {
		w.ended = append(w.ended, e.Blob())
	}
	tx.Unlink(e)
	w.freed += int64(size)
	w.left(mem.String(key), tag, cause)
	return nil
}

// TellsRemovals reports whether there is a hook for them.
func (s *Store) TellsRemovals() bool { return s.hooks.Removed != nil }

// Evict is Remove without a tombstone for an entry with no deadline and no chunks, in a store that tells no removals.
func (tx Tx) Evict(slot index.Slot, seg *segment.Segment, cost int) {
	tx.unlink(slot, seg, cost)
	tx.w.freed += int64(cost)
	tx.w.left("", 0, entry.Evicted)
}

// keyOf returns a copy of an entry's key, or nothing if damage has taken that.
func (s *Store) keyOf(e *Entry) ([]byte, need.Need) {
	if blob := e.Blob(); e.Record.Flags().Has(segment.LongKey) {
		key, ok, n := s.ReadBlob(nil, &BlobCursor{Blob: blob, To: blob.keyLen}, nil)
		if !ok {
			return nil, n
		}
		return key, nil
	}
	key := slices.Clone(e.Record.Key())
	if !s.Sound(e) {
		return nil, nil
	}
	return key, nil
}

// RemoveLogged is Remove with a tombstone, which leaves reserve segments free.
func (tx Tx) RemoveLogged(e *Entry, cause entry.Cause, reserve int) need.Need {
	if n := tx.w.logs[e.Class()].Provide(TombstoneSize, reserve); n != nil {
		return n
	}
	return tx.Remove(e, cause, true)
}

// left counts an entry that has left, and tells the hook.
func (w *Writer) left(key string, tag entry.Tag, cause entry.Cause) {
	switch cause {
	case entry.Evicted:
		w.Evicted.Add(1)
		w.pressed = true
	case entry.Expired:
		w.Expired.Add(1)
		w.pressed = false
	case entry.Deleted:
		w.pressed = false
	case entry.Damaged:
		w.Damaged.Add(1)
	case entry.Replaced:
	}
	if removed := w.store.hooks.Removed; removed != nil && tag != entry.MarkerTag {
		w.told++
		removed(strings.Clone(key), cause)
	}
}

// DropDamaged takes out an entry whose record cannot be read. Its bytes count as live until
// its segment is cleaned, and its item and chunks stay until they are met.
//
// It appends a tombstone, since a disk that fails a read may serve it tomorrow, when the key has been
// deleted or set anew. The cleaner, which alone can make room, passes force: it may take the last
// free segment for that, and without any goes on, as it is about to pass the record.
func (tx Tx) DropDamaged(slot index.Slot, key string, force bool) need.Need {
	w, s := tx.w, tx.w.store
	seg, off := s.Locate(slot)
	tag := TagOf(slot)
	if s.logging && tag != entry.ChunkTag {
		reserve := 1
		if force {
			reserve = 0
		}
		switch n := w.logs[seg.Class()].Provide(TombstoneSize, reserve); {
		case n == nil:
			tx.AppendTombstone(TombstoneOf(slot, seg))
		case !force || !need.IsRoom(n):
			return n
		}
	}
	if !s.Recycled(seg) {
		if !seg.Broken() { // or it was reported as a whole
			s.table.Report(damagedRecord(seg, off))
		}
		if tag != entry.ChunkTag {
			w.left(key, tag, entry.Damaged)
		}
	}
	tx.unlink(slot, seg, 0)
	return nil
}

func damagedRecord(seg *segment.Segment, off int) segment.Fault {
	return segment.Fault{File: seg.Name(), Offset: int64(off), Reason: "an entry's record fails its checksum"}
}

// Vacate ends the use of a segment that the cleaner has gone through. Entries that still
// point into it are damaged ones, which only a search of the index can find.
func (w *Writer) Vacate(seg *segment.Segment) (n need.Need) {
	s := w.store
	for from := index.Cursor(0); from < index.End && n == nil && s.Usage(seg).Entries > 0; from += RangeWidth {
		n = w.With(index.Hash(from), func(tx Tx) (n need.Need) {
			s.index.Scan(from, from+RangeWidth, func(slot index.Slot) {
				if n == nil && segment.Loc(slot.Ref()).Slot() == seg.Slot() {
					n = tx.DropDamaged(slot, "", true)
				}
			})
			return n
		})
	}
	if left := s.Usage(seg); n == nil && left != (Usage{}) {
		w.charge(seg, -left.Entries, -left.Live)
	}
	return n
}
