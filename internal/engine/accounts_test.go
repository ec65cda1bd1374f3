package engine_test

import (
	"testing"

	"github.com/thermos-cache/thermos"
)

// A checkpoint meets a value's entry and its chunks at different moments.
func TestLargeValuesDeletedDuringACheckpointAreNotLiveAfterAKill(t *testing.T) {
	t.Parallel()
	const small, large = 16_000, 40
	var between func()
	opts := Options{MaxMemory: 8 * mib, Policy: thermos.NoEviction, manual: true, observer: onWrite(func() {
		if do := between; do != nil {
			between = nil
			do()
		}
	})}
	c := openAt(t, scratchDir(t), opts)
	fill(t, c, 0, small, 1)
	fill(t, c, small, small+large, 100*kib)
	between = func() {
		for i := range large - 1 {
			wantAnswer(t, true)(c.Delete(keyOf(small + i)))
		}
	}
	must(t, c.Checkpoint())
	want := c.Stats()
	c.Kill()
	c = openAt(t, c.Dir(), opts)
	if got := c.Stats(); got.LiveBytes != want.LiveBytes || got.Entries != small+1 || !c.Recovery().FromCheckpoint {
		t.Errorf("%d entries and %d live bytes, want %d and %d; %+v", got.Entries, got.LiveBytes, small+1, want.LiveBytes, c.Recovery())
	}
	wantValue(t, c, keyOf(small+large-1), valueOf(small+large-1, 100*kib))
}

// Small entries make the checkpoint large, and then large values want its room.
func TestFilesAtRestStayWithinTheLimit(t *testing.T) {
	t.Parallel()
	for name, empty := range map[string]func(*Cache) error{
		"evicting":  func(*Cache) error { return nil },
		"deleting":  func(c *Cache) error { return errOnly(c.DeletePrefix("")) },
		"clearing":  func(c *Cache) error { return c.Clear() },
		"shrinking": func(c *Cache) error { return c.Configure(func(s *thermos.Settings) { s.MaxMemory = mib }) },
	} {
		t.Run(name, func(t *testing.T) {
			c := openAt(t, scratchDir(t), Options{MaxMemory: 2 * mib, manual: true})
			within := func(when string) {
				t.Helper()
				if size, limit := folderSize(t, c.Dir()), c.Settings().MaxMemory; size > limit {
					t.Fatalf("%s, the files take %d bytes of %d", when, size, limit)
				}
			}
			fill(t, c, 0, 40_000, 1)
			c = reopen(t, c, Options{manual: true})
			within("with small entries")
			must(t, empty(c))
			within("after " + name)
			for i := range 20 {
				fill(t, c, 100_000+i*50, 100_000+(i+1)*50, 4*kib)
				within("between writes")
				if i%4 == 3 {
					settle(t, c)
					within("after a tick")
				}
			}
			c.Kill()
			c = openAt(t, c.Dir(), Options{manual: true})
			within("after a kill")
			fill(t, c, 0, 40_000, 1)
			must(t, c.Checkpoint())
			within("after a checkpoint")
			must(t, c.Close())
			within("after Close")
		})
	}
}
