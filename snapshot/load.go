package snapshot

import (
	"io"
	"sync"

	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/expire"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/store"
)

// A loader puts a checkpoint's entries into a store, leaving out what the tails have passed.
type loader struct {
	target
	slots  []loadedSegment
	counts store.Counts
	lost   int  // keys whose records are gone
	intact bool // every segment is as the checkpoint knew it
}

// A loadedSegment is what has become of a saved one.
type loadedSegment struct {
	savedSegment
	now        *segment.Segment // nil if it has left its log since
	from, to   int              // the offsets that it still holds
	recounting bool             // part of it is gone, so its saved live bytes do not hold
	found      store.Usage
}

func newLoader(x target, segments []savedSegment) *loader {
	l := &loader{target: x, intact: true}
	for _, saved := range segments {
		s := loadedSegment{savedSegment: saved}
		if seg := x.Arena().At(saved.slot); seg != nil && saved.nonce != 0 && seg.Nonce() == saved.nonce {
			s.now, s.from, s.to = seg, seg.Offset(x.rc.Passed(seg.Log())), seg.Readable()
			s.recounting = s.from != saved.start || s.to < seg.End()
		}
		if s.recounting {
			x.Arena().Pager.Load(s.now, s.from)
		}
		l.intact = l.intact && s.now != nil && !s.recounting
		l.slots = append(l.slots, make([]loadedSegment, max(int(saved.slot)+1-len(l.slots), 0))...)
		l.slots[saved.slot] = s
	}
	return l
}

// addEntries reports whether b made sense.
func (l *loader) addEntries(b []byte) bool {
	if len(b)%entrySize != 0 || l.counts.Entries+len(b)/entrySize > l.Index().Capacity() {
		return false
	}
	for ; len(b) > 0; b = b[entrySize:] {
		h, ref, header := decodeEntry(b)
		loc := segment.Loc(ref)
		if int(loc.Slot()) >= len(l.slots) {
			return false
		}
		s, off := &l.slots[loc.Slot()], loc.Offset()
		if off < s.from || off >= s.to {
			if s.base+segment.Pos(off) >= l.rc.Passed(s.log) && entry.Tag(header.Tag()) != entry.ChunkTag {
				l.lost++
			}
			continue
		}
		l.Index().InsertAlone(h, ref, header)
		l.counts.Count(entry.Tag(header.Tag()), 1)
		s.found.Entries++
		if s.recounting {
			if r := s.now.Peek(off); r.Found() {
				s.found.Live += int64(r.Cost())
			}
		}
	}
	return true
}

// addDeadlines comes after the entries of the same hashes, and reports whether b made sense.
func (l *loader) addDeadlines(b []byte) bool {
	if len(b)%deadlineSize != 0 || l.counts.Deadlines+len(b)/deadlineSize > l.Deadlines().Capacity() {
		return false
	}
	for ; len(b) > 0; b = b[deadlineSize:] {
		if it := decodeDeadline(b); it.Deadline <= expire.None {
			return false
		} else if l.Index().First(it.Hash).Found() {
			l.Deadlines().Add(it)
			l.counts.Deadlines++
		}
	}
	return true
}

// finish hands the counts to the store.
func (l *loader) finish() {
	l.Adopt(l.counts)
	for i := range l.slots {
		if s := &l.slots[i]; s.now != nil {
			if !s.recounting {
				s.found.Live = min(s.usage.Live, 2*int64(s.now.Size()))
			}
			l.AdoptUsage(s.now, s.found)
		}
	}
}

// populate takes the index's page faults on another core, until the function that it returns is called.
func populate(x store.Exclusive) (wait func()) {
	var faults sync.WaitGroup
	faults.Go(x.Index().Populate)
	return faults.Wait
}

// loadBlocks loads all of a checkpoint at once.
func (l *loader) loadBlocks(r io.ReaderAt, d *directory, table []uint32) (err error) {
	defer populate(l.Exclusive)()
	var buf []byte
	for i := range d.blocks {
		buf, err = d.readBlock(r, i, buf)
		if err != nil {
			return err
		}
		entries, deadlines, words := d.blocks[i].split(buf)
		if !l.addEntries(entries) || !l.addDeadlines(deadlines) {
			return corrupt("a block makes no sense")
		}
		if from, to := d.wordsOf(i); table != nil {
			decodeWords(table[from:to], words)
		}
	}
	l.finish()
	return nil
}
