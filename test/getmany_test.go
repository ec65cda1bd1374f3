package test

import (
	"bytes"
	"slices"
	"testing"
	"time"

	. "github.com/thermos-cache/thermos"
)

func TestGetManyAgreesWithGet(t *testing.T) {
	t.Parallel()
	rng, clock := seeded(t, 0), newClock()
	c := open(t, Options{Now: clock.Now, CompressAbove: 50})
	var all []string
	for i := range 120 {
		key, size := keyOf(i), valueShapes[rng.IntN(len(valueShapes))]
		if i%7 == 0 {
			key = longKeyOf(i)
		}
		all = append(all, key)
		switch i % 5 {
		case 0:
			must(t, c.Set(key, valueOf(i, size)))
		case 1:
			must(t, c.Set(key, proseOf(i, size), WithTTL(time.Hour)))
		case 2:
			must(t, c.Set(key, valueOf(i, size), WithTTL(time.Second)))
		case 3:
			wantSum(t, c, key, int64(i), int64(i))
		}
	}
	clock.Advance(time.Second)
	const groupSize = 32 // keys that are looked up together
	for _, n := range []int{0, 1, groupSize - 1, groupSize, groupSize + 1, 2 * groupSize, 300} {
		keys := make([]string, n)
		for i := range keys {
			keys[i] = all[rng.IntN(len(all))]
		}
		hits := gatherMany(t, c, keys...)
		for i, key := range keys {
			if value, hit := hits[i]; hit {
				wantValue(t, c, key, value)
			} else {
				wantMiss(t, c, key)
			}
		}
	}
}

func TestGetManyCallbackMayUseTheCacheAndGrowItsValue(t *testing.T) {
	t.Parallel()
	c := open(t, Options{})
	fill(t, c, 0, 3, 20)
	keys, calls := []string{keyOf(0), keyOf(1), keyOf(2)}, 0
	must(t, c.GetMany(keys, func(i int, value []byte) {
		calls++
		must(t, c.Set(keys[i], append(value, "suffix"...)))
		gatherMany(t, c, keys[2], keys[1], keys[0])
		if !bytes.Equal(value, valueOf(i, 20)) {
			t.Errorf("value %d is %q", i, value)
		}
	}))
	if calls != len(keys) {
		t.Errorf("%d calls", calls)
	}
}

func TestGetManyPassesOverOtherTypes(t *testing.T) {
	t.Parallel()
	c := open(t, Options{})
	fill(t, c, 0, 2, 10)
	must(t, NewTyped[int](c, JSON()).Set("json", 1))
	var hits []int
	wantErr(t, c.GetMany([]string{keyOf(0), "json", keyOf(1)}, func(i int, _ []byte) { hits = append(hits, i) }), ErrWrongType)
	if !slices.Equal(hits, []int{0, 2}) {
		t.Errorf("hits at %v", hits)
	}
}

func TestGetManyIsNeverWrongUnderEviction(t *testing.T) {
	t.Parallel()
	c := openAt(t, scratchDir(t), Options{MaxMemory: mib})
	keys := make([]string, 3000)
	for i := range keys {
		keys[i] = keyOf(i)
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		for n := range 10 * len(keys) {
			if i := n % len(keys); c.Set(keys[i], valueOf(i, i%1000)) != nil {
				t.Errorf("Set %d failed", n)
			}
		}
	}()
	defer func() { <-done }()
	for writing := true; writing; {
		writing = !isClosedYet(done)
		for i, value := range gatherMany(t, c, keys...) {
			if !bytes.Equal(value, valueOf(i, i%1000)) {
				t.Fatalf("key %d has a wrong value", i)
			}
		}
	}
	if s := c.Stats(); s.Evicted == 0 || s.Hits == 0 {
		t.Errorf("%d evicted, %d hits", s.Evicted, s.Hits)
	}
}

func isClosedYet(done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	default:
		return false
	}
}

func TestGetManyAllocatesNothing(t *testing.T) {
	c := open(t, Options{})
	fill(t, c, 0, 80, 128)
	fill(t, c, 80, 90, 5*kib)
	keys := make([]string, 100)
	for i := range keys {
		keys[i] = keyOf(i)
	}
	wantNoAllocs(t, "GetMany", func() error {
		total := 0
		return c.GetMany(keys, func(_ int, value []byte) { total += len(value) })
	})
}
