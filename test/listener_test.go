package test

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/thermos-cache/thermos"
)

// A removalDiary keeps what a listener is told.
type removalDiary struct {
	mu    sync.Mutex
	heard []Removal
}

func (d *removalDiary) note(r Removal) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.heard = append(d.heard, r)
}

func (d *removalDiary) take() (heard []Removal) {
	d.mu.Lock()
	defer d.mu.Unlock()
	heard, d.heard = d.heard, nil
	return heard
}

func (d *removalDiary) want(t *testing.T, want ...Removal) {
	t.Helper()
	if got := d.take(); !slices.Equal(got, want) {
		t.Fatalf("heard %.30v, want %.30v", got, want)
	}
}

func TestListenerHearsEachRemovalWithItsCause(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		var diary removalDiary
		clock := newClock()
		c := open(t, Options{Now: clock.Now, OnRemoval: diary.note})
		for _, key := range []string{"k", longKeyOf(0)} {
			must(t, c.Set(key, nil))
			wantErr(t, c.Set(key, nil, IfAbsent()), ErrExists)
			wantAnswer(t, true)(c.Expire(key, time.Hour))
			must(t, c.Compact())
			diary.want(t)

			must(t, c.Set(key, nil, WithTTL(time.Second)))
			clock.Advance(time.Second)
			must(t, c.Set(key, nil))
			wantAnswer(t, true)(c.Delete(key))
			wantAnswer(t, false)(c.Delete(key))
			diary.want(t, Removal{Key: key, Cause: Replaced}, Removal{Key: key, Cause: Expired}, Removal{Key: key, Cause: Deleted})

			wantSum(t, c, key, 1, 1)
			wantAnswer(t, true)(c.Expire(key, 0))
			must(t, c.Set(key, nil))
			_, err := c.DeletePrefix("k")
			must(t, err)
			diary.want(t, Removal{Key: key, Cause: Deleted}, Removal{Key: key, Cause: Deleted})

			must(t, c.Set(key, nil))
			must(t, c.Clear())
			diary.want(t)
		}
	})
}

func TestListenerHearsOfAnExpiryThatNobodyAsksAbout(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		heard := make(chan Removal)
		c := open(t, Options{OnRemoval: func(r Removal) { heard <- r }})
		must(t, c.Set("k", nil, WithTTL(time.Second)))
		select {
		case r := <-heard:
			if r != (Removal{Key: "k", Cause: Expired}) {
				t.Errorf("heard %v", r)
			}
		case <-time.After(time.Minute):
			t.Error("heard nothing")
		}
	})
}

func TestListenerHearsEveryEvictionOnceAndOneAtATime(t *testing.T) {
	t.Parallel()
	const writers, each = 3, 1500
	for _, policy := range []Policy{AllKeysAdaptive, AllKeysLFU, VolatileRandom} {
		var diary removalDiary
		var inside atomic.Int32
		c := openAt(t, scratchDir(t), Options{MaxMemory: mib, Policy: policy, OnRemoval: func(r Removal) {
			if inside.Add(1) > 1 {
				t.Error("two calls at once")
			}
			diary.note(r)
			inside.Add(-1)
		}})
		var wg sync.WaitGroup
		for w := range writers {
			wg.Go(func() {
				for i := range each {
					if err := c.Set(keyOf(w*each+i), valueOf(i, 500), WithTTL(time.Hour)); err != nil {
						t.Error(err)
					}
				}
			})
		}
		wg.Wait()
		keys := slices.Collect(c.Keys(""))
		must(t, c.Close())
		heard := diary.take()
		for _, r := range heard {
			keys = append(keys, r.Key)
			if r.Cause != Evicted {
				t.Fatalf("%v: heard %v", policy, r)
			}
		}
		slices.Sort(keys)
		if n := len(keys); n != writers*each || len(slices.Compact(keys)) != n || int64(len(heard)) != c.Stats().Evicted {
			t.Errorf("%v: %d keys are kept or heard of; %d heard of, %d evicted", policy, n, len(heard), c.Stats().Evicted)
		}
	}
}

func TestListenerMayWriteWithoutRecursing(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		const chain = 100
		var c *Cache
		depth, next := 0, 0
		c = open(t, Options{OnRemoval: func(r Removal) {
			depth++
			if depth > 1 || r.Key != keyOf(next) {
				t.Errorf("heard %v at depth %d", r, depth)
			}
			wantMiss(t, c, r.Key)
			next++
			wantAnswer(t, next < chain)(c.Delete(keyOf(next)))
			depth--
		}})
		fill(t, c, 0, chain, 1)
		wantAnswer(t, true)(c.Delete(keyOf(0)))
		if next != chain {
			t.Errorf("heard of %d keys", next)
		}
	})
}

func TestSlowListenerBlocksNoOtherCallerAndCloseWaitsForIt(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		var diary removalDiary
		gate, done := make(chan struct{}), make(chan error, 2)
		c := open(t, Options{OnRemoval: func(r Removal) { <-gate; diary.note(r) }})
		fill(t, c, 0, 2, 1)
		go func() { done <- c.Set(keyOf(0), nil) }()
		synctest.Wait()
		wantAnswer(t, true)(c.Delete(keyOf(1)))
		go func() { done <- c.Close() }()
		synctest.Wait()
		if len(done) > 0 {
			t.Error("Set or Close did not wait")
		}
		close(gate)
		must(t, errors.Join(<-done, <-done))
		diary.want(t, Removal{Key: keyOf(0), Cause: Replaced}, Removal{Key: keyOf(1), Cause: Deleted})
	})
}

func TestListenerMayCloseTheCache(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		var c *Cache
		closed := make(chan error, 1)
		c = open(t, Options{OnRemoval: func(Removal) { closed <- c.Close() }})
		must(t, c.Set("k", nil))
		wantAnswer(t, true)(c.Delete("k"))
		must(t, <-closed)
		wantErr(t, c.Set("k", nil), ErrClosed)
	})
}

func TestListenerThatPanicsLeavesTheCacheUsable(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		var diary removalDiary
		c := open(t, Options{OnRemoval: func(r Removal) {
			diary.note(r)
			if r.Cause == Replaced {
				panic("boom")
			}
		}})
		must(t, c.Set("k", nil))
		wantPanicWith(t, "boom", func() { _ = c.Set("k", []byte("new")) })
		wantValue(t, c, "k", []byte("new"))
		wantAnswer(t, true)(c.Delete("k"))
		diary.want(t, Removal{Key: "k", Cause: Replaced}, Removal{Key: "k", Cause: Deleted})
	})
}

func TestCausesHaveNames(t *testing.T) {
	t.Parallel()
	got := fmt.Sprint(Evicted, Expired, Deleted, Replaced, Damaged, Cause(0))
	if want := "evicted expired deleted replaced damaged Cause(0)"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
