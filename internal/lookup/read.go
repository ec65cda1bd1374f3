package lookup

import (
	"context"
	"errors"
	"fmt"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/pager"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/errs"
	"github.com/thermos-cache/thermos/internal/store"
)

// ErrRecycled is errs.ErrNotFound for an entry that a view has lost to its owner.
var ErrRecycled = fmt.Errorf("%w: the owner has recycled its segment", errs.ErrNotFound)

// read fills in the query's Meta, and appends the stored bytes that it asks for. It meets the attempts'
// needs, and has an entry that has expired or is damaged removed. With an error it returns dst.
func (r *Reader) read(ctx context.Context, dst []byte, key string, q *query) ([]byte, error) {
	q.key = r.store.Key(key)
	out, f := r.attempt(dst, q)
	switch {
	case f == hit && (!q.chunked() || q.pinned != nil):
		return out, nil
	case f == miss:
		return dst, errs.ErrNotFound
	}
	return r.persist(ctx, dst, key, q, out, f)
}

func (r *Reader) persist(ctx context.Context, dst []byte, key string, q *query, out []byte, f finding) (_ []byte, err error) {
	defer r.store.TellFaults()
	defer func() {
		pager.Return(q.copy)
		q.copy = nil
	}()
	// A large value is read under no lock, so it may be replaced meanwhile. One that fails twice is damaged.
	var failed store.Blob
	for ; ; out, f = r.attempt(dst, q) {
		switch {
		case f == again:
		case f == needy:
			err = r.meet(ctx, q.need, &q.copy)
		case f == closed:
			return dst, errs.ErrClosed
		case f == miss:
			return dst, errs.ErrNotFound
		case f == hit && (!q.chunked() || q.pinned != nil):
			return out, nil
		case f == hit && q.blob != failed:
			var ok bool
			out, ok, err = r.appendBlob(ctx, dst, key, q)
			if ok {
				return out, nil
			}
			failed = q.blob
		case f == recycled || f == hit && r.Behind():
			r.purger.Purge(ctx, key, store.Blob{}, true)
			return dst, ErrRecycled
		default:
			r.purger.Purge(ctx, key, failed, q.mode != Peek || r.view)
			return dst, errs.ErrNotFound
		}
		if err != nil {
			return dst, err
		}
	}
}

// meet keeps the bytes that it fetches in *c. Those that the disk does not give are a miss.
func (r *Reader) meet(ctx context.Context, n need.Need, c **segment.Copy) (err error) {
	if spans, ok := n.(need.Bytes); ok {
		pager.Return(*c)
		*c, err = r.arena.Pager.Read(ctx, spans[0])
	} else {
		err = r.store.Meet(ctx, n)
	}
	if _, unreadable := errors.AsType[*pager.ReadError](err); unreadable {
		return errs.ErrNotFound
	}
	return err
}

// appendBlob also compares a long key in full, since the record has only its fingerprint.
func (r *Reader) appendBlob(ctx context.Context, dst []byte, key string, q *query) ([]byte, bool, error) {
	keyLen := q.blob.KeyLen()
	if !store.IsShort(key) {
		scratch := entry.Borrow()
		defer scratch.Return()
		stored, ok, err := r.ReadBlob(ctx, scratch.B[:0], q.blob, 0, keyLen)
		scratch.B = stored
		if !ok || string(stored) != key {
			return dst, false, err
		}
	}
	if q.limit == 0 {
		return dst, true, nil
	}
	return r.ReadBlob(ctx, dst, q.blob, keyLen, keyLen+min(q.size(), q.limit))
}

// ReadBlob appends the verified bytes [from, to) of a blob. It returns false if a chunk is damaged or missing.
func (r *Reader) ReadBlob(ctx context.Context, dst []byte, b store.Blob, from, to int) (_ []byte, ok bool, err error) {
	var c *segment.Copy
	defer func() { pager.Return(c) }()
	for cursor := (store.BlobCursor{Blob: b, From: from, To: to}); err == nil; {
		var n need.Need
		dst, ok, n = r.store.ReadBlob(dst, &cursor, c)
		if n == nil {
			break
		}
		err = r.meet(ctx, n, &c)
	}
	return dst, ok, err
}

// Behind reports whether a view may have lost chunks to its owner, and takes note.
func (r *Reader) Behind() bool {
	if !r.view {
		return false
	}
	err := r.store.WithRange(context.Background(), 0, func(store.Range) need.Need {
		for _, t := range r.arena.Logs.Tails(nil) {
			if !t.Segment.InRAM(0, segment.HeaderSize) {
				return need.Bytes{{Segment: t.Segment, Length: segment.HeaderSize}}
			}
			r.store.Recycled(t.Segment)
		}
		return nil
	})
	return err != nil || r.store.Overtaken()
}
