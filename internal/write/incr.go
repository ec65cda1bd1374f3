package write

import (
	"cmp"
	"context"
	"errors"
	"math"
	"strconv"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/expire"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/errs"
	"github.com/thermos-cache/thermos/internal/reclaim"
	"github.com/thermos-cache/thermos/internal/store"
)

// maxDecimal is the length of the longest int64 in decimal.
const maxDecimal = len("-9223372036854775808")

// maxPackedDecimal is more than such a number can take when it is compressed.
const maxPackedDecimal = 4 * maxDecimal

// An incr is a put whose value follows from the old one.
type incr struct {
	put
	delta, sum int64
	scratch    *entry.Buffer
}

// Incr adds delta to the integer under key, and returns the result. A missing key counts as 0, and gets the deadline.
func (d *Driver) Incr(key string, delta int64, fresh expire.Deadline) (sum int64, err error) {
	if err := cmp.Or(d.Writable(), entry.CheckKey(key)); err != nil {
		return 0, err
	}
	op := incr{delta: delta, scratch: entry.Borrow()}
	defer op.scratch.Return()
	op.init(d, key, entry.TagOf(entry.TypeBytes, entry.EncodingInt), Terms{Deadline: fresh, KeepDeadline: true})
	if store.IsShort(key) {
		err = d.run(context.Background(), d.own(), op.attempt)
	} else {
		err = op.runLong()
	}
	if err != nil {
		return 0, err
	}
	return op.sum, nil
}

// attempt leaves the write of a long key to runLong.
func (op *incr) attempt(w *reclaim.Worker) (n need.Need, err error) {
	n = w.With(op.key.Hash, func(tx store.Tx) (n need.Need) {
		var old store.Entry
		var status store.Status
		status, n, err = op.consider(tx, &old)
		if n != nil || err != nil {
			return n
		}
		n, err = op.add(&old, status)
		if n != nil || err != nil {
			return n
		}
		if !store.IsShort(op.name) {
			op.terms.IfPresent = status == store.Live
			return nil
		}
		op.draft.Value = op.scratch.B
		return op.commit(w, tx, &old, status)
	})
	return n, err
}

// runLong is for a key that lies in chunks, which cannot be written under its lock.
func (op *incr) runLong() error {
	ctx, d := context.Background(), op.driver
	for {
		op.terms.Unchanged, op.terms.IfPresent = d.store.Watch(op.name, false), false
		err := d.run(ctx, d.own(), op.attempt)
		if err == nil {
			err = d.setLarge(ctx, &op.put, op.scratch.B)
		}
		op.terms.Unchanged.Close()
		if !errors.Is(err, errs.ErrChanged) && !errors.Is(err, errs.ErrNotFound) {
			return err
		}
	}
}

// add works out the sum, and puts its text into scratch.
func (op *incr) add(old *store.Entry, status store.Status) (n need.Need, err error) {
	var value int64
	if status == store.Live {
		value, n, err = op.integerOf(old)
		if n != nil || err != nil {
			return n, err
		}
	}
	if op.delta > 0 && value > math.MaxInt64-op.delta || op.delta < 0 && value < math.MinInt64-op.delta {
		return nil, errs.ErrOverflow
	}
	op.sum = value + op.delta
	op.scratch.B = strconv.AppendInt(op.scratch.B[:0], op.sum, 10)
	return nil, nil
}

func (op *incr) integerOf(e *store.Entry) (_ int64, n need.Need, _ error) {
	tag, blob := e.Tag(), e.Blob()
	if tag.Type() != entry.TypeBytes {
		return 0, nil, entry.WrongType(op.name, tag.Type(), entry.TypeBytes)
	}
	stored := e.Record.Value()
	if max(len(stored), blob.Len()-blob.KeyLen()) > maxPackedDecimal {
		return 0, nil, errs.ErrNotInteger
	}
	op.scratch.B = append(op.scratch.B[:0], stored...)
	text := op.scratch.B
	var ok bool
	if e.Chunked() {
		text, ok, n = op.driver.store.ReadBlob(text[:0], &store.BlobCursor{Blob: blob, From: blob.KeyLen(), To: blob.Len()}, nil)
		if !ok {
			return 0, n, unlessNeed(n, errs.ErrNotInteger)
		}
	}
	if size, ok := tag.Size(len(text), text); !ok || size > maxDecimal {
		return 0, nil, errs.ErrNotInteger
	}
	op.scratch.B, ok = tag.Decode(text, 0)
	value, err := strconv.ParseInt(string(op.scratch.B), 10, 64)
	var shortest [maxDecimal]byte
	if !ok || err != nil || string(strconv.AppendInt(shortest[:0], value, 10)) != string(op.scratch.B) {
		return 0, nil, errs.ErrNotInteger
	}
	return value, nil, nil
}

func unlessNeed(n need.Need, err error) error {
	if n != nil {
		return nil
	}
	return err
}
