package segment

import (
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// Asking the system whether a page is in RAM costs several reads of it. So a segment is
// either warm, and all of it is believed to be there, or has a bit for each page that was seen
// there lately. Package pager keeps these beliefs true. One that is wrong costs a page fault.

// PageSize is the bytes that a bit stands for.
const PageSize = 4 << 10

type pageSet []atomic.Uint64

// each calls fn with the words that have the bits of n bytes at off, until it returns false.
func (p pageSet) each(off, n int, fn func(word *atomic.Uint64, mask uint64) bool) bool {
	last := min((off+n-1)/PageSize, len(p)*64-1)
	for page := off / PageSize; page <= last && n > 0; page = page/64*64 + 64 {
		mask := ^uint64(0) << (page % 64)
		if page/64 == last/64 {
			mask &= ^uint64(0) >> (63 - last%64)
		}
		if !fn(&p[page/64], mask) {
			return false
		}
	}
	return true
}

func pageCeil(off int) int { return (off + os.Getpagesize() - 1) / os.Getpagesize() * os.Getpagesize() }

// Warm reports whether all of the segment is believed to be in RAM.
func (s *Segment) Warm() bool { return s.seen.Load() == nil }

// InRAM reports whether n bytes at off are believed to be. Those that nobody may touch are.
func (s *Segment) InRAM(off, n int) bool {
	seen := s.seen.Load()
	return seen == nil || s.Broken() ||
		seen.each(off, min(n, len(s.data)-off), func(word *atomic.Uint64, mask uint64) bool { return word.Load()&mask == mask })
}

// Saw notes that n bytes at off are in RAM.
func (s *Segment) Saw(off, n int) {
	if seen := s.seen.Load(); seen != nil {
		seen.each(off, n, func(word *atomic.Uint64, mask uint64) bool {
			word.Or(mask)
			return true
		})
	}
}

// Confirm asks the system about n bytes at off that are believed to be in RAM, and stops believing
// that if they are not. It does not wait for the disk. The caller keeps the segment mapped.
func (s *Segment) Confirm(off, n int) {
	// A page beyond the records may be a hole, which no read brings into RAM.
	seen, end := s.seen.Load(), min(off+n, s.End(), len(s.data))
	if seen == nil || off >= end || !s.InRAM(off, 1) {
		return
	}
	pages := mem.Resident(s.data[off-off%os.Getpagesize() : end])
	if !slices.ContainsFunc(pages, func(state byte) bool { return state&1 == 0 }) {
		return
	}
	seen.each(off, end-off, func(word *atomic.Uint64, mask uint64) bool {
		word.And(^mask)
		return true
	})
}

// Forget stops believing that any page is in RAM.
func (s *Segment) Forget() {
	seen := s.seen.Load()
	if seen == nil {
		s.seen.Store(new(make(pageSet, len(s.data)/PageSize/64+1)))
		return
	}
	for i := range *seen {
		if word := &(*seen)[i]; word.Load() != 0 {
			word.Store(0)
		}
	}
}

// Trust makes the segment Warm.
func (s *Segment) Trust() { s.seen.Store(nil) }

// A Span is bytes of a segment.
type Span struct {
	Segment        *Segment
	Offset, Length int
}

// Covers reports whether a byte of a segment is in the span.
func (span Span) Covers(s *Segment, off int) bool {
	return span.Segment == s && off+headerSize > span.Offset && off < span.Offset+span.Length
}

// Missing returns the bytes that must be fetched before the record at off can be read, or
// none. It asks for guess bytes while it does not know the length. With a limit, only so many of the record's matter.
func (s *Segment) Missing(off, guess, limit int) Span {
	if !s.InRAM(off, headerSize) {
		return Span{s, off, max(guess, headerSize)}
	}
	if n := min(s.Peek(off).Size(), limit); !s.InRAM(off, n) {
		return Span{s, off, max(guess, n)}
	}
	return Span{}
}

// A Copy is bytes that were read from a segment's file. Records never change, so it stands
// in for the mapping until the segment is used again.
type Copy struct {
	segment *Segment
	nonce   uint64
	offset  int
	data    []byte
}

// Fill reads a span into c, and so into RAM. The caller has a Hold.
func (c *Copy) Fill(span Span) error {
	s := span.Segment
	c.segment, c.nonce, c.offset = nil, s.Nonce(), span.Offset
	end := s.End() // what lies beyond it may yet be written
	c.data = slices.Grow(c.data[:0], span.Length)[:span.Length]
	copied, err := s.file.Read(c.data, span.Offset)
	if copied {
		c.segment, c.data = s, c.data[:min(max(end-span.Offset, 0), span.Length)]
	}
	return err
}

// Filled reports whether the last Fill has made a copy.
func (c *Copy) Filled() bool { return c.segment != nil }

// Reset empties c, and keeps its memory.
func (c *Copy) Reset() { c.segment = nil }

// Peek is [Segment.Peek] for a record that lies wholly in c, which may be nil.
func (c *Copy) Peek(s *Segment, off int) Record {
	if c == nil || c.segment != s || c.nonce != s.Nonce() {
		return Record{}
	}
	return s.parse(c.data, off-c.offset)
}

type failure struct {
	offset int
	at     time.Time
}

// A page that fails for so long is taken for damage.
const giveUpAfter = 2 * time.Second

// ReadFailed notes that a span could not be read, and reports whether that has been so for too long to pass.
func (s *Segment) ReadFailed(span Span) (lasting bool) {
	first := s.failure.Load()
	if first != nil && first.offset == span.Offset {
		return time.Since(first.at) >= giveUpAfter
	}
	// The first keeps its place for a while, or two that fail in turn would never seem to last.
	if first == nil || time.Since(first.at) >= 2*giveUpAfter {
		s.failure.Store(&failure{span.Offset, time.Now()})
	}
	return false
}

// ReadSucceeded notes that it could.
func (s *Segment) ReadSucceeded(span Span) {
	if first := s.failure.Load(); first != nil && first.offset == span.Offset {
		s.failure.Store(nil)
	}
}

// Believed returns InRAM for single bytes as it is now, whatever is seen afterwards.
func (s *Segment) Believed() func(off int) bool {
	seen := s.seen.Load()
	if seen == nil {
		return func(int) bool { return true }
	}
	words := make([]uint64, len(*seen))
	for i := range words {
		words[i] = (*seen)[i].Load()
	}
	return func(off int) bool { return words[off/PageSize/64]>>(off/PageSize%64)&1 != 0 }
}
