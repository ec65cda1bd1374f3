package test

import (
	"bytes"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/thermos-cache/thermos"
)

// valueShapes are value sizes that are stored in different ways: empty, in the
// entry's record, in one chunk and in several. All fit a cache of 1 MiB.
var valueShapes = []int{0, 100, 5 * kib, 100 * kib}

// wantNoAllocs fails if call allocates. Its test cannot be parallel.
func wantNoAllocs(t *testing.T, what string, call func() error) {
	t.Helper()
	if builtWithRace() {
		t.Skip("the race detector makes sync.Pool drop buffers")
	}
	var err error
	// Creating a file allocates, now and then. A call that does so itself fails every try.
	allocs := 1.0
	for try := 0; try < 5 && allocs != 0; try++ {
		allocs = testing.AllocsPerRun(200, func() {
			if callErr := call(); callErr != nil {
				err = callErr
			}
		})
	}
	if err != nil || allocs != 0 {
		t.Errorf("%s: %v allocations a call, error %v", what, allocs, err)
	}
}

func TestSetReplacesAValueOfAnyShapeByAnyOther(t *testing.T) {
	t.Parallel()
	c := open(t, Options{MaxMemory: 4 * mib})
	keys := []string{"", "plain", "\x00\xff\n", longKeyOf(0)}
	for _, key := range keys {
		for _, from := range valueShapes {
			for _, to := range valueShapes {
				must(t, c.Set(key, valueOf(1, from)))
				must(t, c.Set(key, valueOf(2, to)))
				wantValue(t, c, key, valueOf(2, to))
			}
		}
	}
	if c.Len() != len(keys) {
		t.Errorf("Len = %d, want %d", c.Len(), len(keys))
	}
}

func TestSetAndGetCopyTheValue(t *testing.T) {
	t.Parallel()
	c := open(t, Options{})
	value := []byte("value")
	must(t, c.Set("k", value))
	clear(value)
	got, err := c.Get("k")
	must(t, err)
	clear(got)
	wantValue(t, c, "k", []byte("value"))
}

func TestEmptyValueIsAHitAndNotNil(t *testing.T) {
	t.Parallel()
	c := open(t, Options{})
	must(t, c.Set("k", nil))
	if got, err := c.Get("k"); err != nil || got == nil || len(got) != 0 {
		t.Errorf("Get = %#v, %v", got, err)
	}
}

func TestAppendGetKeepsWhatTheBufferHolds(t *testing.T) {
	t.Parallel()
	c := open(t, Options{})
	for _, size := range valueShapes {
		must(t, c.Set("k", valueOf(1, size)))
		got, err := c.AppendGet([]byte("head"), "k")
		if err != nil || !bytes.Equal(got, append([]byte("head"), valueOf(1, size)...)) {
			t.Errorf("value of %d bytes: got %d bytes, %v", size, len(got), err)
		}
	}
	if got, err := c.AppendGet([]byte("head"), "missing"); string(got) != "head" || !errors.Is(err, ErrNotFound) {
		t.Errorf("a miss gave %q, %v", got, err)
	}
}

func TestConditionalSetChangesNothingWhenItFails(t *testing.T) {
	t.Parallel()
	clock := newClock()
	c := open(t, Options{Now: clock.Now})
	wantErr(t, c.Set("k", []byte("a"), IfPresent()), ErrNotFound)
	wantMiss(t, c, "k")
	must(t, c.Set("k", []byte("b"), IfAbsent(), WithTTL(time.Minute)))
	wantErr(t, c.Set("k", []byte("c"), IfAbsent(), WithTTL(time.Hour)), ErrExists)
	wantValue(t, c, "k", []byte("b"))
	wantTimeLeft(t, c, "k", time.Minute)
	must(t, c.Set("k", []byte("d"), IfPresent(), KeepTTL()))
	wantValue(t, c, "k", []byte("d"))

	clock.Advance(time.Minute)
	wantErr(t, c.Set("k", []byte("e"), IfPresent()), ErrNotFound)
	must(t, c.Set("k", []byte("f"), IfAbsent()))
}

func TestIfAbsentHasOneWinner(t *testing.T) {
	t.Parallel()
	const keys, racers = 500, 4
	c := open(t, Options{})
	var wins [keys]atomic.Int32
	var wg sync.WaitGroup
	for racer := range racers {
		wg.Go(func() {
			for i := range keys {
				if err := c.Set(keyOf(i), valueOf(racer, 8), IfAbsent()); err == nil {
					wins[i].Add(1)
				} else if !errors.Is(err, ErrExists) {
					t.Error(err)
				}
			}
		})
	}
	wg.Wait()
	for i := range keys {
		if n := wins[i].Load(); n != 1 {
			t.Fatalf("key %d has %d winners", i, n)
		}
	}
}

func TestSetRefusesOptionsThatMakeNoSense(t *testing.T) {
	t.Parallel()
	clock := newClock()
	c := open(t, Options{Now: clock.Now})
	must(t, c.Set("k", []byte("old"), WithTTL(time.Minute)))
	later := WithDeadline(clock.Now().Add(time.Hour))
	for _, opts := range [][]SetOption{
		{WithTTL(0)}, {WithTTL(-time.Second)}, {IfAbsent(), IfPresent()},
		{WithTTL(time.Hour), KeepTTL()}, {later, WithTTL(time.Hour)}, {KeepTTL(), later},
	} {
		wantErr(t, c.Set("k", []byte("new"), opts...), ErrInvalid)
		wantValue(t, c, "k", []byte("old"))
		wantTimeLeft(t, c, "k", time.Minute)
	}
}

func TestDeleteReportsWhetherTheKeyWasThere(t *testing.T) {
	t.Parallel()
	c := open(t, Options{})
	for _, key := range []string{"", "k", longKeyOf(0)} {
		must(t, c.Set(key, valueOf(1, 10*kib)))
		for _, want := range []bool{true, false} {
			if got, err := c.Delete(key); got != want || err != nil {
				t.Errorf("Delete(%.20q) = %v, %v; want %v", key, got, err, want)
			}
			wantMiss(t, c, key)
		}
	}
}

func TestSetAllocatesNothing(t *testing.T) {
	c := open(t, Options{MaxMemory: 64 * mib})
	for _, size := range []int{0, 128, 5 * kib} {
		value := valueOf(1, size)
		wantNoAllocs(t, "Set", func() error { return c.Set("k", value) })
		wantNoAllocs(t, "Set with options", func() error { return c.Set("k", value, WithTTL(time.Hour), IfPresent()) })
	}
}

func TestSetAllocatesNothingWhileItEvicts(t *testing.T) {
	keys, value := make([]string, 4000), valueOf(1, kib)
	for i := range keys {
		keys[i] = keyOf(i)
	}
	for _, policy := range []Policy{AllKeysAdaptive, AllKeysLRU} {
		c := openAt(t, scratchDir(t), Options{MaxMemory: mib, Policy: policy})
		fill(t, c, 0, len(keys), kib)
		next, before := 0, c.Stats().Evicted
		wantNoAllocs(t, policy.String(), func() error { next++; return c.Set(keys[next], value) })
		if c.Stats().Evicted == before {
			t.Errorf("%v evicted nothing", policy)
		}
	}
}

func TestAppendGetAllocatesNothing(t *testing.T) {
	c := open(t, Options{})
	buf := make([]byte, 0, slices.Max(valueShapes))
	for _, size := range valueShapes {
		must(t, c.Set("k", valueOf(1, size), WithTTL(time.Hour)))
		wantNoAllocs(t, "a hit", func() error { _, err := c.AppendGet(buf, "k"); return err })
	}
	wantNoAllocs(t, "a miss", func() error {
		if _, err := c.AppendGet(buf, "missing"); !errors.Is(err, ErrNotFound) {
			return errors.New("no miss")
		}
		return nil
	})
}
