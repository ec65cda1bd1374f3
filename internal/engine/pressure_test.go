package engine_test

import (
	"bytes"
	"io"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
)

func TestManyLargeSetsAtOnceAllSucceed(t *testing.T) {
	t.Parallel()
	const callers = 64
	value := valueOf(0, mib)
	for _, policy := range []thermos.Policy{thermos.AllKeysAdaptive, thermos.AllKeysLRU, thermos.VolatileLRU} {
		c := openAt(t, scratchDir(t), Options{MaxMemory: 16 * mib, Policy: policy, DefaultTTL: time.Hour})
		var running sync.WaitGroup
		start := make(chan struct{})
		for i := range callers {
			running.Go(func() {
				<-start
				for round := range rounds(1, 8) {
					if err := c.Set(keyOf(round*callers+i), value); err != nil {
						t.Errorf("%v: %v", policy, err)
					}
				}
			})
		}
		close(start)
		running.Wait()
		s := c.Stats()
		if s.Entries < 6 || s.BytesMoved > 2*s.BytesWritten {
			t.Errorf("%v: %+v", policy, s)
		}
	}
}

func TestCacheThatWasReadShrinksToASixtyFourth(t *testing.T) {
	t.Parallel()
	for _, byOpen := range []bool{false, true} {
		const keys = 70_000
		c := openAt(t, scratchDir(t), Options{MaxMemory: 64 * mib, manual: true})
		for from := 0; from < keys; from += 1000 {
			fill(t, c, from, from+1000, 1000)
			read(c, from, from+1000)
			read(c, from/2, from/2+1000)
		}
		if byOpen {
			c = reopen(t, c, Options{MaxMemory: mib, manual: true})
		} else {
			must(t, c.Configure(func(s *thermos.Settings) { s.MaxMemory = mib }))
		}
		if s := c.Stats(); s.MaxMemory != mib || folderSize(t, c.Dir()) > mib || s.Entries < 300 {
			t.Errorf("by Open %v: %+v", byOpen, s)
		}
		fill(t, c, 0, 2000, 1000)
	}
}

func TestShrinkBesideWritersMovesABoundedAmount(t *testing.T) {
	t.Parallel()
	const writers, limit = 4, 32 * mib
	const keys = limit * 5 / 8 / kib
	for _, policy := range []thermos.Policy{thermos.AllKeysAdaptive, thermos.AllKeysLRU, thermos.VolatileLRU} {
		c := openAt(t, scratchDir(t), Options{MaxMemory: limit, Policy: policy, DefaultTTL: time.Hour, writers: writers})
		fill(t, c, 0, keys, kib)
		// The writers' own cleaning is not the shrink's, and is at most two bytes for each written.
		excess := func() int64 { s := c.Stats(); return s.BytesMoved - 2*s.BytesWritten }
		before := excess()
		var shrunk atomic.Bool
		var running, started sync.WaitGroup
		started.Add(writers)
		for w := range writers {
			rng, value := seeded(t, uint64(w)), valueOf(w, kib)
			running.Go(func() {
				started.Done()
				for i := 0; !shrunk.Load() && i < 20*keys; i++ {
					if err := c.Set(keyOf(rng.IntN(keys)), value); err != nil {
						t.Errorf("%v: %v", policy, err)
						return
					}
				}
			})
		}
		started.Wait()
		err := c.Configure(func(s *thermos.Settings) { s.MaxMemory = limit / 8 })
		shrunk.Store(true)
		running.Wait()
		s := c.Stats()
		if err != nil || excess()-before > 2*limit || s.BytesWritten > 20*limit || s.UsedMemory > limit/8 {
			t.Errorf("%v: %v, %+v", policy, err, s)
		}
	}
}

func TestFullCacheTakesANewKeyAfterOneDelete(t *testing.T) {
	t.Parallel()
	for _, full := range []struct{ limit, size int }{
		{2 * mib, 4}, {1_150_976, 4}, {mib, 10}, {mib, 30}, {mib, 100}, {2 * mib, 40}, {4 * mib, 100}, {4 * mib, kib}, {8 * mib, 128}, {8 * mib, 5000}, {16 * mib, 100 * kib},
	} {
		c := openAt(t, scratchDir(t), Options{MaxMemory: int64(full.limit), Policy: thermos.NoEviction, manual: true})
		n, rng := fillUp(t, c, full.size), seeded(t, 0)
		for i, gone := range rng.Perm(n / 2)[:20] {
			wantAnswer(t, true)(c.Delete(keyOf(n - 1 - gone)))
			if err := c.Set(keyOf(n+i), valueOf(i, full.size)); err != nil {
				t.Errorf("%+v: new key %d beside %d others: %v", full, i, n-1, err)
				break
			}
		}
	}
}

func TestVolumeThatFillsKeepsMostOfItsRoomForEntries(t *testing.T) {
	t.Parallel()
	var capacity atomic.Int64
	capacity.Store(10_000_000)
	dir := scratchDir(t)
	c := openAt(t, dir, Options{manual: true, observer: smallDisk(t, dir, &capacity)})
	for lap := range 4 {
		fill(t, c, lap*10_000, (lap+1)*10_000, 1000)
		settle(t, c)
		t.Logf("%d entries", c.Len())
		if c.Len() < 7645 {
			t.Errorf("10 MB keep only %d entries of 1 KB", c.Len())
		}
	}
}

func TestStreamIntoAFullCacheIsRefusedAfterLittleWork(t *testing.T) {
	t.Parallel()
	const limit = 16 * mib
	old, value := valueOf(0, limit/8), valueOf(1, limit/8)
	c := openAt(t, scratchDir(t), Options{MaxMemory: limit, Policy: thermos.NoEviction, manual: true})
	must(t, c.Set("k", old))
	fillUp(t, c, kib)
	for name, source := range map[string]io.Reader{"known": bytes.NewReader(value), "unknown": io.MultiReader(bytes.NewReader(value))} {
		before := c.Stats().BytesMoved
		wantErr(t, setFrom(c, "k", source), thermos.ErrFull)
		if moved := c.Stats().BytesMoved - before; moved > limit/2 {
			t.Errorf("a stream of %s length moved %d bytes", name, moved)
		}
		wantValue(t, c, "k", old)
	}
}
