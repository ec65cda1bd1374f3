package lookup

import (
	"context"
	"errors"
	"strings"

	"github.com/thermos-cache/thermos/evict"
	"github.com/thermos-cache/thermos/expire"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/errs"
)

// Attrs are what a read learns beside the bytes.
type Attrs struct {
	Hash     index.Hash // of the key, even after a miss
	Type     entry.Type
	Deadline expire.Deadline
	Now      int64 // the Unix milliseconds that Deadline was checked against, or 0 if the clock was not read
	Absent   bool  // the read gave errs.ErrNotFound, and met a marker with this deadline
}

func (m *Meta) attrs() Attrs {
	if m.Absent() {
		return Attrs{Absent: true, Deadline: m.Deadline, Now: m.Now}
	}
	return Attrs{Type: m.Tag.Type(), Deadline: m.Deadline, Now: m.Now}
}

// Get appends a value of any type to dst. With an error it returns dst, with a marker's value if it met one.
func (r *Reader) Get(ctx context.Context, dst []byte, key string, mode Mode, attrs *Attrs) ([]byte, error) {
	switch out, f := r.attemptPlain(dst, key, mode, attrs); f {
	case hit:
		return out, nil
	case miss:
		attrs.Now = 0
		return dst, errs.ErrNotFound
	default:
		q := query{limit: entry.MaxValue, mode: mode}
		return r.get(ctx, dst, key, &q, attrs)
	}
}

// get is read, and then decodes and counts.
func (r *Reader) get(ctx context.Context, dst []byte, key string, q *query, attrs *Attrs) ([]byte, error) {
	out, err := r.read(ctx, dst, key, q)
	if err == nil && !q.Tag.Plain() {
		var ok bool
		out, ok = q.Tag.Decode(out, len(dst))
		if !ok {
			out, err = dst, errs.ErrNotFound
		}
	}
	*attrs = Attrs{}
	if err == nil {
		*attrs = q.attrs()
	}
	attrs.Hash = q.key.Hash
	if attrs.Absent || err == ErrRecycled { //nolint:errorlint // it is never wrapped
		err = errs.ErrNotFound
	}
	r.count(q, err)
	return out, err
}

// count counts a query whose attempts could not.
func (r *Reader) count(q *query, err error) {
	if q.mode == Counted && (err == nil || errors.Is(err, errs.ErrNotFound)) {
		r.Count(err == nil)
	}
}

// Count adds an Uncounted read to the hits or the misses.
func (r *Reader) Count(hit bool) {
	if hit {
		r.readers.Count(1, 0)
	} else {
		r.readers.Count(0, 1)
	}
}

// Fetch is Get without an access for a walk, which must tell [ErrRecycled] from a miss.
func (r *Reader) Fetch(dst []byte, key string) ([]byte, Attrs, error) {
	q := query{limit: entry.MaxValue, mode: Peek}
	out, err := r.read(context.Background(), dst, key, &q)
	if err != nil {
		return dst, Attrs{}, err
	}
	out, ok := q.Tag.Decode(out, len(dst))
	if !ok || q.Absent() {
		return dst, Attrs{}, errs.ErrNotFound
	}
	return out, q.attrs(), nil
}

// readEntry is read for callers to whom a marker is no entry, and a view's loss a miss.
func (r *Reader) readEntry(dst []byte, key string, q *query) ([]byte, error) {
	out, err := r.read(context.Background(), dst, key, q)
	if err == nil && q.Absent() || errors.Is(err, ErrRecycled) {
		return dst, errs.ErrNotFound
	}
	return out, err
}

// Touch is an access without a read. It reports whether the key exists.
func (r *Reader) Touch(key string) (bool, error) {
	_, err := r.readEntry(nil, key, &query{mode: Uncounted})
	if errors.Is(err, errs.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// Deadline returns a key's deadline, or errs.ErrNotFound.
func (r *Reader) Deadline(key string) (expire.Deadline, error) {
	q := query{mode: Peek}
	if _, err := r.readEntry(nil, key, &q); err != nil {
		return expire.None, err
	}
	return q.Deadline, nil
}

// An Info describes an entry.
type Info struct {
	Key string
	Meta
	Size int // bytes of the value
	evict.Usage
}

// Inspect describes an entry, or returns errs.ErrNotFound. It does not count as an access.
func (r *Reader) Inspect(key string) (Info, error) {
	q := query{mode: Peek}
	prefix, err := r.readEntry(nil, key, &q)
	if err == nil && !q.Tag.Plain() {
		q.limit = entry.SizePrefix
		prefix, err = r.readEntry(nil, key, &q)
	}
	if err != nil {
		return Info{}, err
	}
	info := Info{Key: strings.Clone(key), Meta: q.Meta}
	if !r.describe(&info, prefix) {
		return Info{}, errs.ErrNotFound
	}
	return info, nil
}

// describe fills in what follows from the Meta, and from the start of the stored value. It reports whether that makes sense.
func (r *Reader) describe(info *Info, prefix []byte) (ok bool) {
	info.Usage = r.ranker.Usage(r.ranker.Family(), info.Header.LRU())
	info.Size, ok = info.Tag.Size(info.size(), prefix)
	return ok
}
