package lookup

import (
	"context"
	"errors"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/errs"
	"github.com/thermos-cache/thermos/internal/store"
	"github.com/thermos-cache/thermos/internal/sys/grace"
)

const (
	groupSize = 32   // keys whose loads from memory overlap
	maxAhead  = 1024 // keys whose reads from the disk do
)

// GetMany calls fn, in order, for each of the keys that is a hit. value is valid until fn returns.
func (r *Reader) GetMany(ctx context.Context, keys []string, fn func(i int, value []byte)) (err error) {
	if r.store.Closed() {
		return errs.ErrClosed
	}
	values := entry.Borrow()
	defer values.Return()
	var g group
	for first, fetched := 0, 0; first < len(keys); first += groupSize {
		some := keys[first:min(first+groupSize, len(keys))]
		values.B = r.attemptGroup(values.B[:0], some, &g, first >= fetched)
		if g.cold {
			fetched = min(first+maxAhead, len(keys))
			if err := r.FetchAhead(ctx, keys[first:fetched], true); err != nil {
				return err
			}
			values.B = r.attemptGroup(values.B[:0], some, &g, false)
		}
		end, from := len(values.B), 0
		for i, key := range some {
			switch g.outcomes[i] {
			case grace.Hit:
				fn(first+i, values.B[from:g.ends[i]:g.ends[i]])
				from = g.ends[i]
			case grace.Neither:
				var readErr error
				values.B, readErr = r.getBytes(ctx, values.B[:end], key, &query{})
				switch {
				case readErr == nil:
					fn(first+i, values.B[end:])
				case errors.Is(readErr, errs.ErrWrongType):
					err = readErr
				case !errors.Is(readErr, errs.ErrNotFound):
					return readErr
				}
			case grace.Miss:
			}
		}
	}
	return err
}

// getBytes is a Counted Get of a value of entry.TypeBytes.
func (r *Reader) getBytes(ctx context.Context, dst []byte, key string, q *query) ([]byte, error) {
	var got Attrs
	q.limit = entry.MaxValue
	out, err := r.get(ctx, dst, key, q, &got)
	if err == nil && got.Type != entry.TypeBytes {
		err = entry.WrongType(key, got.Type, entry.TypeBytes)
	}
	if err != nil {
		return dst, err
	}
	return out, nil
}

// A group is what attemptGroup found. The hits' values follow each other in its buffer.
type group struct {
	outcomes [groupSize]grace.Outcome // Neither for those that are left to Get
	ends     [groupSize]int
	cold     bool
}

// attemptGroup is attemptPlain in three passes: it asks for all the buckets, then for all the records,
// and only then waits for any. With stopIfCold, it reads none if one may not be in RAM.
func (r *Reader) attemptGroup(dst []byte, keys []string, g *group, stopIfCold bool) (out []byte) {
	s := r.store
	var hashes [groupSize]index.Hash
	var slots [groupSize]index.Slot
	attrs := Attrs{Now: r.clock.Begin()}
	out = dst
	*g = group{}
	for i, key := range keys {
		hashes[i] = s.Hash(key)
		s.PrefetchBucket(hashes[i])
	}
	var counts [grace.Miss + 1]int
	defer func() { r.readers.Count(counts[grace.Hit], counts[grace.Miss]) }()
	p := r.enter()
	defer r.leave(&p)
	began := r.epoch.Begin()
	var ready [groupSize]bool
	for i := 0; i < len(keys) && !s.Closed(); i++ {
		ready[i] = s.Ready(hashes[i]) && store.IsShort(keys[i]) && !r.view
		slots[i] = s.First(hashes[i])
		g.cold = !s.Prefetch(slots[i]) && stopIfCold || g.cold
	}
	for i, key := range keys {
		if !ready[i] || g.cold {
			continue
		}
		switch longer, f := r.readPlain(out, key, slots[i], &attrs); {
		case !r.epoch.Holds(began):
		case f == miss:
			g.outcomes[i] = grace.Miss
		case f == hit && attrs.Type == entry.TypeBytes:
			r.touch(slots[i], Counted)
			g.outcomes[i], out, g.ends[i] = grace.Hit, longer, len(longer)
		}
		counts[g.outcomes[i]]++
	}
	p.returned = true
	return out
}

// FetchAhead brings the records of keys into RAM, all at once, and with values the starts of the
// large ones. It is only a matter of speed, so it returns no error but ctx's.
func (r *Reader) FetchAhead(ctx context.Context, keys []string, values bool) error {
	const rounds = 3 // a record's header, its rest, and its chunks
	for i := 0; i < rounds && !r.arena.Pager.Warm(); i++ {
		spans := r.wanted(keys, values)
		if len(spans) == 0 {
			break
		}
		if r.store.MostlySmall() { // a Get reads such a record from a copy, which spares mapping it
			_ = r.arena.Pager.Begin(ctx, spans)
			break
		}
		if r.arena.Pager.Fetch(ctx, spans) != nil {
			break
		}
	}
	return ctx.Err()
}

func (r *Reader) wanted(keys []string, values bool) (spans need.Bytes) {
	const most = 32 << 20 // bytes
	s, bytes := r.store, 0
	p := r.enter()
	defer r.leave(&p)
	var e store.Entry
	for i := 0; i < len(keys) && bytes < most && !s.Closed(); i++ {
		slot := s.First(s.Key(keys[i]).Hash)
		if !slot.Found() {
			continue
		}
		s.Confirm(slot)
		n := s.Peek(slot, &e, nil)
		if blob := e.Blob(); n == nil && values && e.Chunked() {
			_, n = s.Chunk(blob, 0, min(blob.Len(), 1<<20), &e, nil)
		}
		if more, ok := n.(need.Bytes); ok {
			spans, bytes = append(spans, more...), bytes+more[0].Length
		}
	}
	p.returned = true
	return spans
}
