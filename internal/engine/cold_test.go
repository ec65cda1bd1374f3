package engine_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/internal/reclaim"
	"github.com/thermos-cache/thermos/internal/store"
)

// neighboursOf returns other keys that share a key's range, and so its lock.
func neighboursOf(c *Cache, key string, n int) (keys []string) {
	for i := 0; len(keys) < n; i++ {
		if other := fmt.Sprint("neighbour", i); store.RangeOf(c.Store.Hash(other)) == store.RangeOf(c.Store.Hash(key)) {
			keys = append(keys, other)
		}
	}
	return keys
}

// useKeys makes every common call on keys that have valueOf(0, kib), and deletes the first.
func useKeys(t *testing.T, c *Cache, keys []string) {
	t.Helper()
	hits := 0
	must(t, c.GetMany(keys, func(int, []byte) { hits++ }))
	if hits != len(keys) {
		t.Errorf("GetMany found %d keys of %d", hits, len(keys))
	}
	var entries []thermos.Entry
	for _, key := range keys {
		c.Arena.Pager.Lose()
		wantValue(t, c, key, valueOf(0, kib))
		c.Arena.Pager.Lose()
		must(t, c.Set(key, valueOf(1, kib)))
		entries = append(entries, thermos.Entry{Key: key, Value: valueOf(2, kib)})
	}
	c.Arena.Pager.Lose()
	must(t, c.SetMany(entries))
	wantValue(t, c, keys[0], valueOf(2, kib))
	c.Arena.Pager.Lose()
	wantAnswer(t, true)(c.Delete(keys[0]))
}

func TestOneReadThatHangsHoldsUpNoOtherCall(t *testing.T) {
	t.Parallel()
	const limit, held = 2 * mib, "held"
	holders := map[string]func(*Cache) error{
		"a Get": func(c *Cache) error {
			got, err := c.Get(held)
			if errors.Is(err, thermos.ErrNotFound) || bytes.Equal(got, valueOf(0, kib)) { // it may be evicted meanwhile
				return nil
			}
			return fmt.Errorf("got %.20q: %w", got, err)
		},
		"an overwrite": func(c *Cache) error { return c.Set(held, valueOf(1, kib)) },
		"the cleaner": func(c *Cache) error {
			return c.Driver.Background(context.Background(), func(w *reclaim.Worker) (need.Need, error) {
				return c.Room.Clean(w, nil, false), nil
			})
		},
	}
	for name, holder := range holders {
		for _, policy := range []thermos.Policy{thermos.AllKeysAdaptive, thermos.AllKeysLRU} {
			t.Run(name+" under "+policy.String(), func(t *testing.T) {
				d, g := new(coldDisk), newGate()
				c := openAt(t, scratchDir(t), d.under(Options{MaxMemory: limit, Policy: policy, manual: true, writers: 1}))
				near, far := neighboursOf(c, held, 3), []string{"a", "b", "c"}
				fill(t, c, 0, limit/kib/2, kib)
				for _, key := range append(append([]string{held}, near...), far...) {
					must(t, c.Set(key, valueOf(0, kib)))
				}
				d.chill(c)
				d.holdNext(g)
				g.meanwhile(t, func() error { return holder(c) }, func() {
					useKeys(t, c, near)
					useKeys(t, c, far)
					must(t, c.Sync())
					c.Tick()
					for lap := 1; lap <= 3; lap++ {
						c.Arena.Pager.Lose()
						fill(t, c, lap*limit/kib, (lap+1)*limit/kib, kib)
					}
					if s := c.Stats(); s.Evicted < 2*limit/kib || s.UsedMemory > limit || s.LiveBytes < limit/2 {
						t.Errorf("new keys did not take the place of old ones: %+v", s)
					}
				})
			})
		}
	}
}

func TestCallReturnsWhenItsContextEndsThoughItsReadHangs(t *testing.T) {
	t.Parallel()
	type table = thermos.Table[string, string]
	load := func(context.Context) ([]byte, error) { return []byte("loaded"), nil }
	loader := func(c *Cache) *thermos.Loader[[]byte] {
		return thermos.NewLoader(c.Cache, thermos.Bytes(), thermos.Source[[]byte]{
			Load: func(ctx context.Context, _ string) ([]byte, error) { return load(ctx) },
		})
	}
	calls := map[string]func(context.Context, *Cache, *table) error{
		"Table.Get": func(ctx context.Context, _ *Cache, tb *table) error { return errOnly(tb.Get(ctx, "k")) },
		"Table.GetMany": func(ctx context.Context, _ *Cache, tb *table) error {
			return errOnly(tb.GetMany(ctx, []string{"k", "other"}))
		},
		"Table.Set":    func(ctx context.Context, _ *Cache, tb *table) error { return tb.Set(ctx, "k", "new") },
		"Table.Delete": func(ctx context.Context, _ *Cache, tb *table) error { return errOnly(tb.Delete(ctx, "k")) },
		"Table.Update": func(ctx context.Context, _ *Cache, tb *table) error {
			return tb.Update(ctx, "k", func(string, bool) (string, error) { return "new", nil })
		},
		"GetOrLoad": func(ctx context.Context, c *Cache, _ *table) error { return errOnly(c.GetOrLoad(ctx, "k", load)) },
		"GetOrLoad of a large value": func(ctx context.Context, c *Cache, _ *table) error {
			return errOnly(c.GetOrLoad(ctx, "large", load))
		},
		"Typed.GetOrLoad": func(ctx context.Context, c *Cache, _ *table) error {
			return errOnly(thermos.NewTyped[[]byte](c.Cache, thermos.Bytes()).GetOrLoad(ctx, "k", load))
		},
		"Loader.Get": func(ctx context.Context, c *Cache, _ *table) error { return errOnly(loader(c).Get(ctx, "k")) },
		"Loader.GetMany": func(ctx context.Context, c *Cache, _ *table) error {
			return errOnly(loader(c).GetMany(ctx, []string{"k", "large"}))
		},
	}
	for name, call := range calls {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				d, g := new(coldDisk), newGate()
				c := openAt(t, scratchDir(t), d.under(Options{MaxMemory: 2 * mib, manual: true}))
				tb, err := thermos.NewTable(c.Cache, "t", thermos.TableOptions[string, string]{})
				must(t, err)
				must(t, errors.Join(tb.Set(t.Context(), "k", "old"), c.Set("k", []byte("old")), c.Set("large", valueOf(0, 100*kib))))
				d.chill(c)
				d.holdAll(g)
				ctx, cancel := context.WithCancel(t.Context())
				result := make(chan error, 1)
				go func() { result <- call(ctx, c, tb) }()
				synctest.Wait()
				cancel()
				synctest.Wait()
				returned := len(result) == 1
				g.open()
				if err := <-result; !returned || !errors.Is(err, context.Canceled) || d.reads.Load() == 0 {
					t.Errorf("returned in time: %v, with %v, after %d reads", returned, err, d.reads.Load())
				}
				synctest.Wait()
				if got, err := tb.Get(t.Context(), "k"); got != "old" {
					t.Errorf("the table has %q, %v", got, err)
				}
				wantValue(t, c, "k", []byte("old"))
			})
		})
	}
}

func TestReadsThatHangTakeABoundedNumberOfThreads(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		const callers, keys, bound = 20_000, 1000, 256
		d, g := new(coldDisk), newGate()
		c := openAt(t, scratchDir(t), d.under(Options{MaxMemory: 4 * mib, manual: true}))
		fill(t, c, 0, keys, 100)
		d.chill(c)
		d.holdAll(g)
		var running sync.WaitGroup
		get := func(i int) {
			if got, err := c.Get(keyOf(i)); !bytes.Equal(got, valueOf(i, 100)) {
				t.Errorf("key %d has %.20q, %v", i, got, err)
			}
		}
		for i := range callers {
			running.Go(func() { get(i % keys) })
		}
		synctest.Wait()
		if d.reads.Load() != bound {
			t.Errorf("%d reads are under way, want %d", d.reads.Load(), bound)
		}
		d.gone.Store(false)
		running.Go(func() { get(0) })
		synctest.Wait()
		if c.Stats().Hits != 1 {
			t.Error("a key that is in RAM waits behind them")
		}
		g.open()
		running.Wait()
	})
}

func TestLargeColdValueTakesFewReads(t *testing.T) {
	t.Parallel()
	d := new(coldDisk)
	c := openAt(t, scratchDir(t), d.under(Options{MaxMemory: 256 * mib, manual: true}))
	ways := map[string]func(*thermos.Cache, string) ([]byte, error){"Get": (*thermos.Cache).Get, "View": byView, "Reader": byReader}
	for _, size := range []int{4 * mib, 100 * kib} {
		value := valueOf(size, size)
		must(t, c.Set("k", value))
		for name, get := range ways {
			d.chill(c)
			got, err := get(c.Cache, "k")
			reads, read := d.reads.Load(), d.bytes.Load()
			if !bytes.Equal(got, value) || reads == 0 || reads > int64(6+size/(256*kib)) || read > int64(2*size) {
				t.Errorf("%s of %d bytes gave %d and %v, by %d reads of %d bytes", name, size, len(got), err, reads, read)
			}
		}
	}
}

func TestReadErrorIsAMissAndAReport(t *testing.T) {
	t.Parallel()
	for _, size := range []int{kib, 100 * kib} {
		synctest.Test(t, func(t *testing.T) { // so that the error never lasts long enough to count as damage
			var log strings.Builder
			d := new(coldDisk)
			c := openUnchecked(t, scratchDir(t), d.under(Options{MaxMemory: 8 * mib, manual: true, Logger: slog.New(slog.NewTextHandler(&log, nil))}))
			fill(t, c, 0, 20, size)
			bad := map[string]bool{}
			for _, s := range c.Segments() {
				bad[s.File] = s.Role != "free"
			}
			fill(t, c, 20, 1000, kib) // so that the logs' heads are in other files
			fill(t, c, 1000, 1010, 100*kib)
			d.chill(c)
			d.each(func(name string) error {
				if bad[name] {
					return syscall.EIO
				}
				return nil
			})
			wantMiss(t, c, keyOf(0))
			if !strings.Contains(log.String(), "a read failed") || c.Stats().Misses != 1 {
				t.Errorf("%d misses, and the log is %q", c.Stats().Misses, &log)
			}
			must(t, c.GetMany([]string{keyOf(1), keyOf(2)}, func(i int, _ []byte) { t.Errorf("GetMany found key %d", i) }))
			must(t, c.Set(keyOf(0), []byte("new")))

			d.onRead.Store(nil)
			wantValue(t, c, keyOf(0), []byte("new"))
			for i := 1; i < 20; i++ {
				wantValue(t, c, keyOf(i), valueOf(i, size))
			}
			c.Kill()
			wantValue(t, openAt(t, c.Dir(), Options{manual: true}), keyOf(0), []byte("new"))
		})
	}
}

func TestColdReadsAreRightWhereTheSystemTellsNothing(t *testing.T) {
	t.Parallel()
	d, rng := new(coldDisk), seeded(t, 0)
	opts := d.under(Options{MaxMemory: 4 * mib, Policy: thermos.NoEviction, manual: true})
	opts.system.Resident = func([]byte) []byte { return nil }
	opts.system.MajorFaults = func() (int64, bool) { return 0, false }
	c, want := openAt(t, scratchDir(t), opts), map[string][]byte{}
	for i := range rounds(4000, 100_000) {
		key := keyOf(rng.IntN(100))
		switch {
		case i%1500 == 1499:
			c = reopen(t, c, opts)
		case i%100 == 0:
			c.Tick()
		case i%10 == 0:
			c.Arena.Pager.Lose()
		case want[key] == nil || rng.IntN(2) == 0:
			want[key] = valueOf(i, 1+rng.IntN(64*kib)>>rng.IntN(10))
			must(t, c.Set(key, want[key]))
		default:
			wantValue(t, c, key, want[key])
		}
	}
	if d.reads.Load() < 1000 {
		t.Errorf("there were only %d reads", d.reads.Load())
	}
}

func TestLostPagesAreNoticedAndSoIsTheirReturn(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		const keys, readTime = 2000, 2 * time.Millisecond
		d := new(coldDisk)
		c := openAt(t, scratchDir(t), d.under(Options{MaxMemory: 8 * mib}))
		fill(t, c, 0, keys, kib)
		d.each(func(string) error { time.Sleep(readTime); return nil })
		// use keeps the cache awake for a while, and returns the reads of the last Get.
		next := 0
		use := func(span time.Duration) int64 {
			for range span / (100 * time.Millisecond) {
				wantMiss(t, c, "absent")
				time.Sleep(100 * time.Millisecond)
			}
			before := d.reads.Load()
			next += 100
			wantValue(t, c, keyOf(next), valueOf(next, kib))
			return d.reads.Load() - before
		}
		if reads, s := use(time.Second), c.Stats(); reads != 0 || s.ResidentRatio() != 1 || s.RecordBytes < keys*kib {
			t.Errorf("warm: %d reads, %+v", reads, s)
		}
		d.gone.Store(true)
		d.faults.Add(1)
		if reads, s := use(2*time.Second), c.Stats(); reads != 1 || s.ResidentBytes != 0 || s.ColdReads.Count != 1 || s.ColdReads.Max != readTime {
			t.Errorf("cold: %d reads, %+v", reads, s)
		}
		d.gone.Store(false)
		if reads, s := use(6*time.Second), c.Stats(); reads != 0 || s.ResidentBytes != s.RecordBytes {
			t.Errorf("warm again: %d reads, %+v", reads, s)
		}
	})
}
