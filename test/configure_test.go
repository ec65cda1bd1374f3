package test

import (
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/thermos-cache/thermos"
)

func setLimit(c *Cache, limit int64) error {
	return c.Configure(func(s *Settings) { s.MaxMemory = limit })
}

func TestGrowingKeepsEverything(t *testing.T) {
	c := openAt(t, scratchDir(t), Options{MaxMemory: mib, Policy: NoEviction})
	n := fillUp(t, c, 300)
	must(t, setLimit(c, 2*mib))
	fill(t, c, n, 2*n, 300)
	c = reopen(t, c, Options{MaxMemory: 64 * mib})
	must(t, c.Set("large", valueOf(0, 8*mib)))
	if got := present(c, 0, 2*n); got != 2*n {
		t.Errorf("%d of %d keys are left", got, 2*n)
	}
}

func TestShrinkingKeepsWhatThePolicyValues(t *testing.T) {
	for _, policy := range []Policy{AllKeysAdaptive, AllKeysLRU, AllKeysLFU} {
		for _, atOpen := range []bool{false, true} {
			c := openAt(t, scratchDir(t), Options{MaxMemory: 32 * mib, Policy: policy, Samples: 10})
			fill(t, c, 0, 20_000, kib)
			for range 3 {
				for i := 0; i < 20_000; i += 40 {
					read(c, i, i+1)
				}
			}
			if atOpen {
				c = reopen(t, c, Options{MaxMemory: 4 * mib})
			} else {
				must(t, setLimit(c, 4*mib))
			}
			hot := 0
			for i := 0; i < 20_000; i += 40 {
				hot += present(c, i, i+1)
			}
			if s, size := c.Stats(), folderSize(t, c.Dir()); hot < 475 || s.UsedMemory > 4*mib || size > 4*mib || s.LiveBytes < 3*mib {
				t.Errorf("%v kept %d of 500 hot keys, in files of %d bytes; %+v", policy, hot, size, s)
			}
		}
	}
}

func TestShrinkThatThePolicyCannotMakeLosesNothing(t *testing.T) {
	for _, policy := range []Policy{NoEviction, VolatileLRU} {
		c := openAt(t, scratchDir(t), Options{MaxMemory: 8 * mib, Policy: policy})
		fill(t, c, 0, 2000, kib)
		fill(t, c, 2000, 4000, kib, WithTTL(time.Hour))
		wantErr(t, setLimit(c, 2*mib), ErrFull)
		must(t, c.Close())
		_, err := Open(c.Dir(), Options{MaxMemory: 2 * mib})
		wantErr(t, err, ErrFull)
		c = openAt(t, c.Dir(), Options{})
		if c.Len() != 4000 || c.Settings().MaxMemory != 8*mib {
			t.Errorf("%v: %d keys, %+v", policy, c.Len(), c.Settings())
		}
		if policy == VolatileLRU {
			must(t, setLimit(c, 3*mib))
			if present(c, 0, 2000) != 2000 {
				t.Error("keys without a deadline were evicted")
			}
		}
	}
}

func TestChangingFamilyConvertsTheFields(t *testing.T) {
	families := []Policy{AllKeysAdaptive, AllKeysLRU, AllKeysLFU, AllKeysLRM}
	for _, from := range families {
		for _, to := range families {
			clock := newClock()
			c := openAt(t, scratchDir(t), Options{Policy: from, Now: clock.Now, LFUDecayTime: Off})
			must(t, c.Set("old", nil))
			clock.Advance(10 * time.Minute)
			must(t, c.Set("new", nil))
			read := func() { wantValue(t, c, "new", nil) }
			read()
			read()
			must(t, c.Configure(func(s *Settings) { s.Policy = to }))
			older, _ := c.Inspect("old")
			newer, _ := c.Inspect("new")
			counts := func(p Policy) bool { return p == AllKeysAdaptive || p == AllKeysLFU }
			if older.Idle != 10*time.Minute || newer.Idle != 0 || newer.Frequency > 20 ||
				(newer.Frequency > older.Frequency) != (counts(from) && counts(to)) {
				t.Errorf("%v to %v: %+v and %+v", from, to, older, newer)
			}
		}
	}
}

func TestResizingUnderLoadKeepsToTheLimit(t *testing.T) {
	allKeys := []Policy{AllKeysAdaptive, AllKeysLRU, AllKeysLFU, AllKeysRandom, AllKeysLRM}
	volatile := []Policy{VolatileLRU, VolatileLFU, VolatileRandom, VolatileTTL, VolatileLRM}
	t.Run("allkeys", func(t *testing.T) { resizeUnderLoad(t, allKeys, 20_000) })
	t.Run("volatile", func(t *testing.T) { resizeUnderLoad(t, volatile, 20_000, WithTTL(time.Hour)) })
	t.Run("both", func(t *testing.T) { resizeUnderLoad(t, append(allKeys, volatile...), 20_000, WithTTL(time.Hour)) })
	t.Run("noeviction", func(t *testing.T) { resizeUnderLoad(t, []Policy{NoEviction}, 700) }) // these fit the least limit
}

// resizeUnderLoad expects every write and every change of settings to succeed.
func resizeUnderLoad(t *testing.T, policies []Policy, keys int, opts ...SetOption) {
	c := openAt(t, scratchDir(t), Options{MaxMemory: 8 * mib, Policy: policies[0]})
	var stop atomic.Bool
	var all sync.WaitGroup
	for w := range 3 {
		rng := seeded(t, uint64(w))
		all.Go(func() {
			for n := 0; !stop.Load(); n++ {
				if n%200 == 0 {
					runtime.Gosched() // or each step of a Configure waits for a preemption
				}
				i := rng.IntN(keys)
				want := valueOf(i, i%7*i%9000*min(keys, 1500)/1500)
				if got, err := c.Get(keyOf(i)); err == nil && string(got) != string(want) {
					t.Errorf("key %d has a wrong value", i)
				} else if err := c.Set(keyOf(i), want, opts...); err != nil {
					t.Error(err)
					return
				}
				if s := c.Stats(); s.UsedMemory > s.MaxMemory {
					t.Errorf("%+v", s)
					return
				}
			}
		})
	}
	rng := seeded(t, 9)
	for range rounds(30, 1000) {
		for writes := c.Stats().Writes; c.Stats().Writes < writes+500 && !t.Failed(); {
			time.Sleep(time.Millisecond)
		}
		next := Settings{MaxMemory: int64(mib << rng.IntN(5)), Policy: policies[rng.IntN(len(policies))], Samples: 5, LFULogFactor: 10, LFUDecayTime: 0, Hz: 100}
		if err := c.Configure(func(s *Settings) { *s = next }); err != nil {
			t.Error(err)
		}
	}
	stop.Store(true)
	all.Wait()
}

// In a bubble, time stands still while a goroutine waits for a mutex, so whoever holds one must not sleep.
func TestPolicyChangesUnderSynctestBesideReadsAndWrites(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		c, large := openAt(t, scratchDir(t), Options{MaxMemory: 16 * mib}), valueOf(0, mib)
		must(t, c.Set("large", large))
		changed := make(chan struct{})
		var callers sync.WaitGroup
		for range 2 {
			callers.Go(func() {
				for buffer := make([]byte, 0, mib); !isClosedYet(changed); runtime.Gosched() {
					if err := errors.Join(errOnly(c.AppendGet(buffer, "large")), c.Set("small", nil)); err != nil {
						t.Error(err)
						return
					}
				}
			})
		}
		for i := range 30 {
			if err := c.Configure(func(s *Settings) { s.Policy = []Policy{AllKeysLFU, AllKeysLRU, AllKeysAdaptive}[i%3] }); err != nil {
				t.Error(err)
			}
		}
		close(changed)
		callers.Wait()
		wantValue(t, c, "large", large)
	})
}
