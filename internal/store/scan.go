package store

import (
	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// A Scanned is a record that was met while going through a segment.
type Scanned struct {
	Record segment.Record
	Offset int
	Hash   index.Hash // of an entry or a chunk
}

// Keyed reports whether the record is one that the index may point to.
func (m *Scanned) Keyed() bool { return m.Record.Flags().Kind() <= segment.Chunk }

// scanAhead is the bytes that are fetched at a time for one who goes through a segment.
const scanAhead = 1 << 20

// Scan appends the records from off on, digests aside, until dst is full, they have taken bytes,
// or the next is not in RAM. It returns the offset after them, and passes over damage. The caller
// prefetches for all of them before it deals with any, so that their misses overlap.
func (s *Store) Scan(dst []Scanned, seg *segment.Segment, off, bytes int, verify bool) (_ []Scanned, next int, n need.Need) {
	end, start := seg.End(), off
	for stop := min(end, off+bytes); off < stop && len(dst) < cap(dst); {
		if !seg.Warm() {
			if missing := seg.Missing(off, 0, end-off).Length; missing > 0 {
				return dst, off, needAt(seg, start, off, max(missing, min(scanAhead, end-off)))
			}
		}
		r := seg.Peek(off)
		// The records of the next batch are likely to be as long as these.
		seg.Prefetch(off+cap(dst)*r.Size(), min(r.Size(), keyAhead)+1)
		if !r.Found() || off+r.Size() > end || verify && !seg.Verify(r, off) {
			if !seg.InRAM(off, seg.Mapped()-off) { // the search may go that far
				return dst, off, needAt(seg, start, off, seg.Mapped()-off)
			}
			off = seg.Resume(off)
			continue
		}
		switch r.Flags().Kind() {
		case segment.Entry, segment.Chunk:
			h := s.Hash(mem.String(r.Key()))
			dst = dst[:len(dst)+1]
			m := &dst[len(dst)-1]
			m.Record, m.Offset, m.Hash = r, off, h
		case segment.Tombstone, segment.Stamp:
			dst = append(dst, Scanned{Record: r, Offset: off})
		}
		off += r.Size()
	}
	return dst, off, nil
}

// needAt returns the need for n bytes at off, unless a scan has got somewhere without them.
func needAt(seg *segment.Segment, start, off, n int) need.Need {
	if off > start {
		return nil
	}
	return need.Bytes{{Segment: seg, Offset: off, Length: max(n, segment.RecordHeader)}}
}

// SkipDead deletes the entries that the index no longer points to from the records of a closed segment.
// Such an entry never comes back, and what has ended it is in a log. So this needs no range's lock.
func (w *Writer) SkipDead(seg *segment.Segment, records []Scanned) []Scanned {
	s, kept := w.store, 0
	if s.unready.Load() > 0 {
		return records
	}
	for i := range records {
		s.index.Prefetch(records[i].Hash)
	}
	for i := range records {
		m, began := &records[i], s.arena.Epoch.Begin()
		if m.Record.Flags().Kind() != segment.Entry || s.At(m.Hash, seg.Loc(m.Offset)).Found() || !s.arena.Epoch.Holds(began) {
			records[kept] = *m
			kept++
		}
	}
	return records[:kept]
}

// Linked fills e with the index entry that points to a record in seg, if one does.
func (tx Tx) Linked(seg *segment.Segment, m *Scanned, e *Entry) bool {
	e.Slot, e.Segment, e.Record = tx.w.store.At(m.Hash, seg.Loc(m.Offset)), seg, m.Record
	return e.Slot.Found()
}
