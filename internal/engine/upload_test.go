package engine_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"testing"

	"github.com/thermos-cache/thermos"
)

// A lastRead is the end of a source.
type lastRead func() error

func (end lastRead) Read([]byte) (int, error) { return 0, end() }

func sourceOf(value []byte, end lastRead) io.Reader {
	return io.MultiReader(bytes.NewReader(value), end)
}

func setFrom(c *Cache, key string, r io.Reader) error {
	return errOnly(c.SetFrom(key, r))
}

func TestStalledSourceHoldsNobodyUp(t *testing.T) {
	t.Parallel()
	for _, limit := range []int64{8 * mib, 32 * mib} { // large values have a writer of their own only in the second
		c, g := openAt(t, scratchDir(t), Options{MaxMemory: limit, Policy: thermos.NoEviction}), newGate()
		must(t, c.Set("k", []byte("old")))
		value := valueOf(1, 600*kib)
		g.meanwhile(t, func() error {
			return setFrom(c, "k", sourceOf(value, func() error { g.pass(); return io.EOF }))
		}, func() {
			wantValue(t, c, "k", []byte("old"))
			must(t, c.Set("k", []byte("meanwhile")))
			must(t, setFrom(c, "other", bytes.NewReader(value)))
			for range limit/mib + 4 { // so that the cleaner goes past the chunks
				must(t, c.Set("other", value))
				fill(t, c, 0, 100, 4*kib)
			}
			must(t, errors.Join(c.Sync(), c.Checkpoint(), c.Compact()))
			must(t, c.Configure(func(s *thermos.Settings) { s.MaxMemory -= mib }))
			check(t, c)
		})
		wantValue(t, c, "k", value)
		c.Kill()
		wantValue(t, openAt(t, c.Dir(), Options{}), "k", value)
	}
}

func TestUnfinishedStreamLeavesTheKeyAndFreesItsRoom(t *testing.T) {
	t.Parallel()
	errSource := errors.New("the source broke off")
	value, old := valueOf(1, 600*kib), valueOf(2, 20*kib)
	endings := map[string]struct {
		midway func(*Cache) error
		want   error
	}{
		"the source fails":        {func(*Cache) error { return errSource }, errSource},
		"the limit is passed":     {nil, thermos.ErrTooLarge},
		"the process is killed":   {func(c *Cache) error { c.Kill(); return io.EOF }, thermos.ErrClosed},
		"the cache is closed":     {func(c *Cache) error { must(t, c.Close()); return io.EOF }, thermos.ErrClosed},
		"the source gives no EOF": {func(*Cache) error { return io.ErrUnexpectedEOF }, io.ErrUnexpectedEOF},
	}
	for name, ending := range endings {
		for _, checkpoint := range []bool{false, true} {
			for _, killed := range []bool{false, true} {
				opts := Options{MaxMemory: 8 * mib, Policy: thermos.NoEviction, manual: true}
				c := openAt(t, scratchDir(t), opts)
				must(t, c.Set("k", old))
				live := c.Stats().LiveBytes
				unchanged := func(when string) {
					t.Helper()
					wantValue(t, c, "k", old)
					if c.Stats().LiveBytes != live {
						t.Errorf("%s, checkpoint %v: %d bytes are live %s, want %d", name, checkpoint, c.Stats().LiveBytes, when, live)
					}
				}
				source := io.MultiReader(sourceOf(value, func() error {
					if c.Stats().LiveBytes < live+256*kib {
						t.Error("nothing has been written yet")
					}
					if checkpoint {
						must(t, c.Checkpoint())
					}
					if ending.midway == nil {
						return io.EOF
					}
					return ending.midway(c)
				}), io.LimitReader(rand.NewChaCha8([32]byte{}), map[bool]int64{true: 1 << 40}[ending.midway == nil]))
				wantErr(t, setFrom(c, "k", source), ending.want)
				if !c.Closed() {
					unchanged("at once")
				}
				if killed {
					c.Kill()
				}
				must(t, c.Close())
				c = openAt(t, c.Dir(), opts)
				unchanged("after Open")
			}
		}
	}
}
