package engine_test

import (
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
)

func TestActiveCycleKeepsToItsBudget(t *testing.T) {
	clock := newClock()
	c := open(t, Options{MaxMemory: 32 * mib, Hz: 500, Now: clock.Now, manual: true})
	const keys = 100_000 // far more than half a millisecond's work
	fill(t, c, 0, keys, 0, thermos.WithTTL(time.Second))
	clock.Advance(time.Second)
	c.Tick()
	if s := c.Stats(); s.ExpiryTimeouts != 1 || s.Expired == 0 || s.Expired == keys {
		t.Fatalf("after one tick: %+v", s)
	}
	for tick := 0; c.Len() > 0; tick++ {
		c.Tick()
		if tick > keys {
			t.Fatalf("%d keys are never removed", c.Len())
		}
	}
}

func TestExpiredEntriesMakeWayBeforeLiveOnes(t *testing.T) {
	t.Parallel()
	for _, policy := range []thermos.Policy{thermos.AllKeysAdaptive, thermos.AllKeysLRU, thermos.AllKeysRandom, thermos.VolatileLFU, thermos.NoEviction} {
		for _, oneIn := range []int{2, 10} {
			clock := newClock()
			c := openAt(t, scratchDir(t), Options{MaxMemory: evictLimit, Policy: policy, Now: clock.Now, manual: true})
			n := 0
			for ; c.Stats().Evicted == 0 && c.Stats().Refused == 0; n++ {
				ttl := time.Hour
				if n%oneIn == 0 {
					ttl = time.Second
				}
				_ = c.Set(keyOf(n), valueOf(n, kib), thermos.WithTTL(ttl)) // the loop ends if it fails
			}
			clock.Advance(time.Second)
			before := c.Stats().Evicted
			fill(t, c, n, n+n/oneIn*8/10, kib)
			if evicted := c.Stats().Evicted - before; evicted > 0 {
				t.Errorf("%v, one key in %d expired: %d live entries were evicted", policy, oneIn, evicted)
			}
		}
	}
}

func TestExpiredKeyStaysGoneWhenTheClockStepsBack(t *testing.T) {
	clock := newClock()
	c := open(t, Options{Now: clock.Now, manual: true})
	must(t, c.Set("k", nil, thermos.WithTTL(time.Second)))
	clock.Advance(time.Second)
	if deleted, err := c.Delete("k"); deleted || err != nil {
		t.Fatalf("Delete = %v, %v", deleted, err)
	}
	c.Kill()
	clock.Advance(-time.Hour)
	wantMiss(t, openAt(t, c.Dir(), Options{Now: clock.Now}), "k")
}

func TestClockSteppedTenYearsEitherWay(t *testing.T) {
	const decade = 10 * 365 * 24 * time.Hour
	eachPolicy(t, func(t *testing.T, policy thermos.Policy) {
		clock := newClock()
		c := openAt(t, scratchDir(t), Options{MaxMemory: mib, Policy: policy, Now: clock.Now, manual: true})
		for round, step := range []time.Duration{decade, -decade, -decade, decade, decade} {
			fill(t, c, round*500, (round+1)*500, 100, thermos.WithTTL(time.Hour))
			must(t, c.Set("stays", nil))
			clock.Advance(step)
			for range 5 {
				settle(t, c)
			}
			if info, err := c.Inspect("stays"); err != nil || info.Idle < 0 || has(c, keyOf(round*500)) != (step < 0) {
				t.Fatalf("after step %d: %+v, %v", round, info, err)
			}
		}
		if s := c.Stats(); s.Expired != 2000 || s.BytesMoved > s.BytesWritten {
			t.Errorf("%+v", s)
		}
	})
}
