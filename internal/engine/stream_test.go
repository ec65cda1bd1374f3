package engine_test

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
)

func TestSourceThatIsKnownToBeTooLargeEvictsNothing(t *testing.T) {
	t.Parallel()
	const limit = 8 * mib
	c := openAt(t, scratchDir(t), Options{MaxMemory: limit, manual: true})
	fill(t, c, 0, limit/kib, kib)
	value, path := make([]byte, limit/8+1), filepath.Join(t.TempDir(), "source")
	must(t, os.WriteFile(path, value, 0o600))
	file, err := os.Open(path)
	must(t, err)
	defer file.Close()
	before := c.Stats()
	for _, source := range []io.Reader{
		bytes.NewReader(value), bytes.NewBuffer(value), strings.NewReader(string(value)), file,
		io.NewSectionReader(file, 0, int64(len(value))), io.LimitReader(bytes.NewReader(value), limit),
	} {
		wantErr(t, setFrom(c, "k", source), thermos.ErrTooLarge)
		if s := c.Stats(); s.Evicted != before.Evicted || s.BytesWritten != before.BytesWritten {
			t.Fatalf("a %T evicted %d entries", source, s.Evicted-before.Evicted)
		}
	}
	must(t, errOnly(file.Seek(1, io.SeekStart))) // what is left fits
	must(t, setFrom(c, "k", file))
}

func TestValueUnderAReaderIsNotEvictedAsIdle(t *testing.T) {
	t.Parallel()
	const limit, piece, between = 4 * mib, 2 * kib, 100
	for _, policy := range []thermos.Policy{thermos.AllKeysAdaptive, thermos.AllKeysLRU} {
		clock, value := newClock(), valueOf(0, limit/16)
		c := openAt(t, scratchDir(t), Options{MaxMemory: limit, Policy: policy, Samples: 16, Now: clock.Now, manual: true})
		fill(t, c, -limit/kib, 0, kib)
		must(t, c.Set("k", value))
		r, err := c.Reader("k")
		must(t, err)
		got := make([]byte, piece)
		for i := range len(value) / piece { // new keys fill the cache three times meanwhile
			if _, err := io.ReadFull(r, got); err != nil || !bytes.Equal(got, value[i*piece:][:piece]) {
				t.Errorf("%v: at byte %d: %v", policy, i*piece, err)
				break
			}
			clock.Advance(time.Second)
			fill(t, c, i*between, (i+1)*between, kib)
		}
		must(t, r.Close())
	}
}

func TestPurgeWinsOverASlowFill(t *testing.T) {
	t.Parallel()
	purges := map[string]func(*Cache) error{
		"Delete":       func(c *Cache) error { return errOnly(c.Delete("k")) },
		"DeletePrefix": func(c *Cache) error { return errOnly(c.DeletePrefix("k")) },
		"Clear":        func(c *Cache) error { return c.Clear() },
		"nothing":      nil,
	}
	for name, purge := range purges {
		for _, size := range []int{100, 600 * kib} {
			for _, existed := range []bool{false, true} {
				c, value := openAt(t, scratchDir(t), Options{MaxMemory: 8 * mib, manual: true}), valueOf(0, size)
				if existed {
					must(t, c.Set("k", []byte("old")))
				}
				w, err := c.Watch("k")
				must(t, err)
				_, err = w.SetFrom(sourceOf(value, func() error {
					if purge != nil {
						must(t, purge(c))
					}
					return io.EOF
				}))
				w.Close()
				if purge == nil {
					must(t, err)
					wantValue(t, c, "k", value)
					continue
				}
				settle(t, c)
				if !errors.Is(err, thermos.ErrChanged) || has(c, "k") || c.Stats().LiveBytes != 0 {
					t.Errorf("%s during %d bytes, existed %v: %v, and %d bytes are live", name, size, existed, err, c.Stats().LiveBytes)
				}
			}
		}
	}
}

// Open looks for orphans itself only among few chunks. With more it is the background's work, which a short run leaves undone.
func TestOrphansDoNotOutliveAShortRun(t *testing.T) {
	t.Parallel()
	const values = 17_000
	opts := Options{MaxMemory: 128 * mib, Policy: thermos.NoEviction, manual: true}
	c := openAt(t, scratchDir(t), opts)
	fill(t, c, 0, values, 4200)
	live := c.Stats().LiveBytes
	wantErr(t, setFrom(c, "k", sourceOf(valueOf(0, 2*mib), func() error {
		must(t, c.Checkpoint())
		c.Kill()
		return io.EOF
	})), thermos.ErrClosed)
	for range 2 {
		c = openAt(t, c.Dir(), opts)
		if c.Stats().LiveBytes == live {
			t.Fatal("the run was not too short to find them")
		}
		must(t, c.Close())
	}
	c = openAt(t, c.Dir(), opts)
	settle(t, c)
	if c.Stats().LiveBytes != live || c.Len() != values {
		t.Errorf("%d keys, and %d bytes are orphans", c.Len(), c.Stats().LiveBytes-live)
	}
}
