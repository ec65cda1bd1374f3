package write

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"os"
	"slices"

	"github.com/thermos-cache/thermos/internal/entry"
)

// streamBuffer is the bytes that SetFrom reads at a time.
const streamBuffer = 256 << 10

// SetFrom is Set with the bytes of r. It holds no lock while it reads them.
func (d *Driver) SetFrom(ctx context.Context, key string, r io.Reader, t entry.Type, terms Terms) (n int64, err error) {
	known := lengthOf(r)
	if err := cmp.Or(d.Writable(), d.budget.Plan().CheckSizes(key, known)); err != nil {
		return 0, err
	}
	scratch := entry.Borrow()
	defer scratch.Return()
	scratch.B = slices.Grow(scratch.B[:0], streamBuffer)[:streamBuffer]
	ticket := ticket{admission: &d.streams}
	defer ticket.release()
	w, up := d.bulk(), upload{put: new(put), size: int(max(known, streamBuffer)), yields: true}
	up.init(d, key, entry.TagOf(t, entry.EncodingRaw), terms)
	defer up.abandon(w)
	for err == nil && !up.last {
		up.data, up.last, err = readFull(r, scratch.B)
		n += int64(len(up.data))
		p := d.budget.Plan()
		err = cmp.Or(err, p.CheckSizes(key, n))
		if err != nil {
			break
		}
		if up.last && !up.started {
			return n, d.Set(ctx, key, up.data, t, terms)
		}
		err = ticket.extend(ctx, max(n, known), p.Target/streamsShare)
		if err == nil {
			d.clock.Begin()
			err = d.run(ctx, w, up.attempt)
		}
	}
	return n, err
}

// lengthOf returns the bytes that a source says it has left, or 0.
func lengthOf(r io.Reader) int64 {
	switch r := r.(type) {
	case *bytes.Buffer:
		return int64(r.Len())
	case *io.LimitedReader:
		return min(lengthOf(r.R), max(r.N, 0))
	case *os.File:
		info, err := r.Stat()
		if err != nil || !info.Mode().IsRegular() {
			return 0
		}
		return leftOf(r, info.Size())
	case interface {
		io.Seeker
		Size() int64
	}:
		return leftOf(r, r.Size())
	}
	return 0
}

func leftOf(s io.Seeker, size int64) int64 {
	at, err := s.Seek(0, io.SeekCurrent)
	if err != nil {
		return 0
	}
	return max(size-at, 0)
}

// readFull is io.ReadFull, but a source's own io.ErrUnexpectedEOF stays an error.
func readFull(r io.Reader, buf []byte) (data []byte, last bool, err error) {
	n := 0
	for n < len(buf) && err == nil {
		var more int
		more, err = r.Read(buf[n:])
		n += more
	}
	if err == io.EOF {
		return buf[:n], true, nil
	}
	return buf[:n], false, err
}
