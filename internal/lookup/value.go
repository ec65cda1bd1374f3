package lookup

import (
	"bytes"
	"context"
	"io"
	"slices"
	"sync"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/errs"
	"github.com/thermos-cache/thermos/internal/store"
)

// A Value is one stored value, open for reading. It holds nothing of the cache's.
type Value struct {
	reader *Reader
	key    string
	meta   Meta
	stored []byte // all of it, if it is inline
	size   int64

	mu      sync.Mutex
	offsets []int // at which the chunks begin, as far as that is known; the last may be the end
	at      int   // the offset of data
	data    []byte
	copy    *segment.Copy // of the last stretch that was not in RAM
}

// OpenValue counts as a read. A compressed value is unpacked whole.
func (r *Reader) OpenValue(key string) (*Value, error) {
	q := query{mode: Uncounted}
	v := &Value{reader: r, key: key, offsets: []int{0}}
	_, err := r.readEntry(nil, key, &q)
	if err == nil && (!q.chunked() || !q.Tag.Plain()) {
		q = query{limit: entry.MaxValue, mode: Peek}
		v.data, err = r.readEntry(nil, key, &q)
	}
	v.meta, v.size, v.at = q.Meta, int64(q.size()), q.blob.KeyLen()
	if err == nil && q.limit > 0 {
		err = v.decode()
	}
	q.mode = Counted
	r.count(&q, err)
	if err != nil {
		return nil, err
	}
	return v, nil
}

func (v *Value) decode() error {
	if !v.meta.chunked() {
		v.stored = slices.Clone(v.data)
	}
	data, ok := v.meta.Tag.Decode(v.data, 0)
	if !ok {
		return errs.ErrNotFound
	}
	v.data, v.size = data, int64(len(data))
	return nil
}

// current returns errs.ErrNotFound unless the key still has this value. It tells the policy that the value is in use.
func (v *Value) current() error {
	scratch := entry.Borrow()
	defer scratch.Return()
	q := query{limit: len(v.stored), mode: refresh}
	var err error
	scratch.B, err = v.reader.readEntry(scratch.B[:0], v.key, &q)
	if err != nil {
		return err
	}
	if q.blob != v.meta.blob || q.Tag != v.meta.Tag || q.inline != v.meta.inline || !bytes.Equal(scratch.B, v.stored) {
		return errs.ErrNotFound
	}
	return nil
}

// ReadAt returns errs.ErrNotFound once the value has gone.
func (v *Value) ReadAt(p []byte, off int64) (n int, err error) {
	if off < 0 {
		return 0, errs.Explain(errs.ErrInvalid, "offset %d is negative", off)
	}
	if err := v.current(); err != nil {
		return 0, err
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	for n < len(p) {
		if off+int64(n) >= v.size {
			return n, io.EOF
		}
		at := v.meta.blob.KeyLen() + int(off) + n
		if at < v.at || at >= v.at+len(v.data) {
			if err := v.load(at); err != nil {
				return n, err
			}
		}
		n += copy(p[n:], v.data[at-v.at:])
	}
	return n, nil
}

// load verifies the chunk that has an offset of the blob, and makes it the data.
func (v *Value) load(at int) error {
	i, exact := slices.BinarySearch(v.offsets, at)
	if !exact {
		i--
	}
	for v.data = v.data[:0]; ; i++ {
		from := v.offsets[i]
		length, err := v.visit(from, from == at)
		if err == nil && from < at && at < from+length {
			length, err = v.visit(from, true)
		}
		if err != nil {
			v.data = v.data[:0]
			return err
		}
		// The cleaner may have split the chunk since its end was noted.
		if end := from + length; i+1 == len(v.offsets) || v.offsets[i+1] != end {
			v.offsets = slices.Insert(v.offsets, i+1, end)
		}
		if at < from+length {
			v.at = from
			v.readAhead(from + length)
			return nil
		}
	}
}

// readAheadBytes is how much of a value that is not in RAM is asked for at a time.
const readAheadBytes = 1 << 20

// visit returns the length of the chunk at an offset, and with read makes it the data.
func (v *Value) visit(offset int, read bool) (length int, err error) {
	r, ahead := v.reader, 0
	var take func(store.Entry) bool
	if read {
		ahead = min(v.meta.blob.Len()-offset, readAheadBytes)
		take = func(e store.Entry) (sound bool) {
			v.data, sound = r.store.AppendSound(v.data[:0], &e)
			return sound
		}
	}
	for err == nil {
		switch info, n := r.store.Visit(v.meta.blob, offset, ahead, v.copy, take); {
		case n != nil:
			err = r.meet(context.Background(), n, &v.copy)
		case info.Len > 0:
			return info.Len, nil
		case r.store.Closed():
			return 0, errs.ErrClosed
		default:
			return 0, errs.ErrNotFound
		}
	}
	return 0, err
}

// readAhead starts reading from the chunk at an offset on, if that is not in RAM.
func (v *Value) readAhead(offset int) {
	if left := v.meta.blob.Len() - offset; left > 0 {
		_, n := v.reader.store.Visit(v.meta.blob, offset, min(left, readAheadBytes), v.copy, nil)
		if spans, ok := n.(need.Bytes); ok {
			v.reader.arena.Pager.ReadAhead(spans[0])
		}
	}
}

// Size returns the value's length.
func (v *Value) Size() int64 { return v.size }

// Attrs returns the type and the deadline that the value was opened with.
func (v *Value) Attrs() Attrs { return v.meta.attrs() }
