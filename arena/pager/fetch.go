package pager

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/sys/disk"
)

// A ReadError is bytes that the disk did not give. It has been reported as a fault.
type ReadError struct {
	segment.Span
	Err error
}

func (e *ReadError) Error() string { return "thermos: " + e.Err.Error() }

// Unwrap returns Err.
func (e *ReadError) Unwrap() error { return e.Err }

var copies = sync.Pool{New: func() any { return new(segment.Copy) }}

// Borrow returns an empty copy, for Return.
func Borrow() *segment.Copy { return copies.Get().(*segment.Copy) }

// Return takes back a copy, which may be nil.
func Return(c *segment.Copy) {
	if c != nil {
		c.Reset()
		copies.Put(c)
	}
}

const (
	// maxRead is the bytes of the longest single read: the largest record, and as much again.
	maxRead = 2 << 20
	// While pages are being lost, a longer stretch than this is not believed to stay. A wrong
	// belief would cost a fault for each of its pages, and asking costs little beside copying it.
	maxBelieved = 16 << 10
)

// Fetch meets a [need.Bytes]. It asks for all spans at once, and returns the first error.
func (p *Pager) Fetch(ctx context.Context, spans need.Bytes) error {
	if p.allResident(spans) {
		return nil
	}
	return p.Wait(ctx, func() (first error) {
		c := Borrow()
		defer Return(c)
		for i := 0; len(spans) > 1 && i < len(spans); i++ {
			p.ReadAhead(spans[i])
		}
		for _, span := range spans {
			for span = widen(span); span.Length > 0; span.Offset, span.Length = span.Offset+maxRead, span.Length-maxRead {
				part := segment.Span{Segment: span.Segment, Offset: span.Offset, Length: min(span.Length, maxRead)}
				if err := p.read(c, part); err != nil {
					first = cmp.Or(first, err)
					break
				}
				part.Segment.Saw(part.Offset, part.Length)
			}
		}
		return first
	})
}

// Read is Fetch for one span, whose bytes it also returns, for Return. Reading that copy spares
// the caller the fault that maps the pages, and does not depend on their staying.
func (p *Pager) Read(ctx context.Context, span segment.Span) (*segment.Copy, error) {
	if p.allResident(need.Bytes{span}) {
		return nil, nil
	}
	c := Borrow()
	span = widen(span)
	span.Length = min(span.Length, maxRead)
	if err := p.Wait(ctx, func() error { return p.read(c, span) }); err != nil {
		return nil, err // c may still be in use
	}
	if span.Length <= maxBelieved || !c.Filled() || !p.Losing() {
		span.Segment.Saw(span.Offset, span.Length)
	}
	return c, nil
}

// widen makes a span whole pages of its file.
func widen(span segment.Span) segment.Span {
	const page = segment.PageSize
	from, to := span.Offset/page*page, (span.Offset+span.Length+page-1)/page*page
	return segment.Span{Segment: span.Segment, Offset: from, Length: max(min(to, span.Segment.Mapped())-from, 0)}
}

// allResident keeps bytes that are in RAM from queueing behind reads that hang. Otherwise it does not ask.
func (p *Pager) allResident(spans need.Bytes) bool {
	if len(p.slots) < cap(p.slots) {
		return false
	}
	for _, span := range spans {
		span = widen(span)
		if !p.inRAM(span) {
			return false
		}
		span.Segment.Saw(span.Offset, span.Length)
	}
	return true
}

// Begin starts to read all spans, for a caller who will Read them one by one.
func (p *Pager) Begin(ctx context.Context, spans need.Bytes) error {
	if p.allResident(spans) {
		return nil
	}
	return p.Wait(ctx, func() error {
		for _, span := range spans {
			p.ReadAhead(span)
		}
		return nil
	})
}

// ReadAhead starts reading a span, and does not wait for it.
func (p *Pager) ReadAhead(span segment.Span) {
	span = widen(span)
	if span.Length > 0 && span.Segment.Hold() {
		defer span.Segment.Drop()
		span.Segment.File().ReadAhead(span.Offset, span.Length)
	}
}

func (p *Pager) read(c *segment.Copy, span segment.Span) error {
	s := span.Segment
	if !s.Hold() {
		return nil // it is gone, which the next attempt finds
	}
	defer s.Drop()
	s.Demand.Add(1)
	began := p.now()
	err := c.Fill(span)
	ended := p.now()
	p.noteRead(span.Length, ended-began)
	p.recheck(ended)
	switch {
	case err == nil:
		s.ReadSucceeded(span)
		return nil
	case errors.Is(err, disk.ErrGone) || s.ReadFailed(span):
		s.Abandon(segment.PageFailed)
		return nil
	}
	p.table.Report(segment.Fault{File: s.Name(), Offset: int64(span.Offset), Length: int64(span.Length), Reason: "a read failed: " + err.Error()})
	return &ReadError{span, err}
}

// noteRead counts a read that took longer than copying its bytes from RAM does.
func (p *Pager) noteRead(bytes int, took time.Duration) {
	const least, perByte = 15 * time.Microsecond, time.Nanosecond // at 1 GB/s
	if took < least+time.Duration(bytes)*perByte {
		return
	}
	p.reads.Add(1)
	p.readTime.Add(int64(took))
	for longest := p.longestRead.Load(); int64(took) > longest && !p.longestRead.CompareAndSwap(longest, int64(took)); {
		longest = p.longestRead.Load()
	}
}
