package test

import (
	"bytes"
	"errors"
	"hash/crc32"
	"io"
	"io/fs"
	"math/bits"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	. "github.com/thermos-cache/thermos"
)

func openReader(t *testing.T, c *Cache, key string) *Reader {
	t.Helper()
	r, err := c.Reader(key)
	must(t, err)
	t.Cleanup(func() { must(t, r.Close()) })
	return r
}

func TestStreamsCarryEveryShapeOfValue(t *testing.T) {
	t.Parallel()
	c := open(t, Options{MaxMemory: 4 * mib, CompressAbove: 1000, Now: newClock().Now})
	for _, size := range valueShapes {
		for _, value := range [][]byte{valueOf(1, size), proseOf(1, size)} {
			if n, err := c.SetFrom("k", iotest.HalfReader(bytes.NewReader(value)), WithTTL(time.Hour)); n != int64(size) || err != nil {
				t.Fatalf("SetFrom of %d bytes = %d, %v", size, n, err)
			}
			wantValue(t, c, "k", value)
			wantTimeLeft(t, c, "k", time.Hour)
			must(t, c.Set("set", value))
			for _, key := range []string{"k", "set"} {
				r := openReader(t, c, key)
				if size <= 5*kib { // it reads byte by byte
					must(t, iotest.TestReader(r, value))
				} else if got, err := io.ReadAll(r); !bytes.Equal(got, value) || r.Size() != int64(size) {
					t.Fatalf("read %d bytes of %d, %v", len(got), r.Size(), err)
				}
			}
		}
	}
}

func TestSetFromThatFailsLeavesTheKey(t *testing.T) {
	t.Parallel()
	c := open(t, Options{MaxMemory: mib})
	must(t, c.Set("k", []byte("old")))
	for want, r := range map[error]io.Reader{
		io.ErrUnexpectedEOF: io.MultiReader(bytes.NewReader(valueOf(1, 50*kib)), iotest.ErrReader(io.ErrUnexpectedEOF)),
		ErrTooLarge:         rand.NewChaCha8([32]byte{}), // without end
		ErrInvalid:          nil,
	} {
		wantErr(t, errOnly(c.SetFrom("k", r)), want)
	}
	wantErr(t, errOnly(c.SetFrom("k", strings.NewReader("new"), IfAbsent())), ErrExists)
	wantErr(t, errOnly(c.SetFrom("k", strings.NewReader("new"), WithTTL(0))), ErrInvalid)
	wantValue(t, c, "k", []byte("old"))
}

func TestReaderNeverGivesAnotherValuesBytes(t *testing.T) {
	t.Parallel()
	c := open(t, Options{MaxMemory: mib})
	value := valueOf(1, 100*kib)
	must(t, c.Set("k", value))
	r := openReader(t, c, "k")
	for i := range 30 {
		must(t, c.Set("k", valueOf(2+i, len(value))))
	}
	if got, err := io.ReadAll(r); !errors.Is(err, ErrNotFound) || !bytes.HasPrefix(value, got) {
		t.Errorf("read %d bytes, %v", len(got), err)
	}
}

func TestReaderWhoseValueHasGoneGivesAnError(t *testing.T) {
	t.Parallel()
	clock := newClock()
	for name, end := range map[string]func(*Cache) error{
		"Delete":   func(c *Cache) error { return errOnly(c.Delete("k")) },
		"Set":      func(c *Cache) error { return c.Set("k", []byte("other")) },
		"Clear":    (*Cache).Clear,
		"expiry":   func(*Cache) error { clock.Advance(time.Hour); return nil },
		"eviction": func(c *Cache) error { fill(t, c, 0, 300, 10*kib); return nil },
		"Close":    (*Cache).Close,
	} {
		for _, size := range []int{100, 100 * kib} {
			c, value := openAt(t, scratchDir(t), Options{MaxMemory: mib, Policy: AllKeysLRU, Now: clock.Now}), valueOf(1, size)
			must(t, c.Set("k", value, WithTTL(time.Hour)))
			r, part := openReader(t, c, "k"), make([]byte, 10)
			must(t, errors.Join(errOnly(r.Read(part)), c.Compact())) // a value that is moved has not gone
			must(t, errOnly(r.ReadAt(part, int64(size/2))))
			if !bytes.HasPrefix(value[size/2:], part) {
				t.Fatalf("read %q after a move", part)
			}
			must(t, end(c))
			if n, err := r.Read(part); n > 0 || !errors.Is(err, ErrNotFound) && (name != "Close" || !errors.Is(err, ErrClosed)) {
				t.Errorf("after %s, a Reader of %d bytes gave %d, %v", name, size, n, err)
			}
		}
	}
}

// It is not parallel, since the allocations are the whole program's.
func TestStreamsAllocateLittleOfTheirValue(t *testing.T) {
	size, most := int64(24*mib), uint64(4*mib)
	if *longFlag && bits.UintSize == 64 {
		size, most = 200*mib, 16*mib
	}
	c := openUnchecked(t, t.TempDir(), Options{MaxMemory: 8 * size, CompressAbove: kib})
	sent, received := crc32.NewIEEE(), crc32.NewIEEE()
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	must(t, errOnly(c.SetFrom("k", io.TeeReader(io.LimitReader(rand.NewChaCha8([32]byte{}), size), sent))))
	n, err := io.Copy(received, openReader(t, c, "k"))
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; n != size || sent.Sum32() != received.Sum32() || allocated > most {
		t.Errorf("read %d bytes of %d, %v; checksum %x, want %x; %d bytes allocated", n, size, err, received.Sum32(), sent.Sum32(), allocated)
	}
}

func TestReaderRefusesWhatMakesNoSense(t *testing.T) {
	t.Parallel()
	c := open(t, Options{})
	must(t, errors.Join(NewTyped[int](c, JSON()).Set("typed", 1), c.Set("k", []byte("v"))))
	wantErr(t, errOnly(c.Reader("missing")), ErrNotFound)
	wantErr(t, errOnly(c.Reader("typed")), ErrWrongType)
	r, p := openReader(t, c, "k"), make([]byte, 1)
	wantErr(t, errOnly(r.ReadAt(p, -1)), ErrInvalid)
	wantErr(t, errOnly(r.ReadAt(p, 1)), io.EOF)
	must(t, r.Close())
	for _, err := range []error{errOnly(r.Read(p)), errOnly(r.ReadAt(p, 0)), errOnly(r.Seek(0, io.SeekStart))} {
		wantErr(t, err, fs.ErrClosed)
	}
}
