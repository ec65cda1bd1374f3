package test

import (
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	. "github.com/thermos-cache/thermos"
)

func wantSum(t testing.TB, c *Cache, key string, delta, want int64) {
	t.Helper()
	if got, err := c.Incr(key, delta); got != want || err != nil {
		t.Fatalf("Incr(%q, %d) = %d, %v; want %d", key, delta, got, err, want)
	}
}

func appendBang(old []byte, _ bool) ([]byte, error) { return append(old, '!'), nil }

func TestIncrCountsFromZeroInDecimalText(t *testing.T) {
	t.Parallel()
	c := open(t, Options{})
	wantSum(t, c, "n", 5, 5)
	wantSum(t, c, "n", -12, -7)
	wantValue(t, c, "n", []byte("-7"))
	wantStoredAs(t, c, "n", EncodingInt)
	must(t, c.Set("n", []byte("41")))
	wantSum(t, c, "n", 1, 42)
	wantSum(t, reopen(t, c, Options{}), "n", 0, 42)
}

func TestIncrKeepsTheDeadline(t *testing.T) {
	t.Parallel()
	clock := newClock()
	c := open(t, Options{Now: clock.Now})
	must(t, c.Set("n", []byte("1"), WithTTL(time.Minute)))
	clock.Advance(time.Second)
	wantSum(t, c, "n", 1, 2)
	wantTimeLeft(t, c, "n", 59*time.Second)
	clock.Advance(time.Minute)
	wantSum(t, c, "n", 1, 1)
	wantTimeLeft(t, c, "n", NoExpiry)
}

func TestIncrTakesOnlyCanonicalDecimals(t *testing.T) {
	t.Parallel()
	c := open(t, Options{CompressAbove: 1})
	for _, text := range []string{
		"", "+1", "01", "-0", " 1", "1 ", "1\n", "-", "1.0", "1e3", "0x1", "1_0", "١",
		"9223372036854775808", "-9223372036854775809", strings.Repeat("1", 10*kib),
	} {
		must(t, c.Set("n", []byte(text)))
		if _, err := c.Incr("n", 1); !errors.Is(err, ErrNotInteger) {
			t.Errorf("Incr of %.30q: %v", text, err)
		}
		wantValue(t, c, "n", []byte(text))
	}
	for _, n := range []int64{0, -1, 1111111111111111111, math.MaxInt64, math.MinInt64} {
		must(t, c.Set("n", strconv.AppendInt(nil, n, 10)))
		wantSum(t, c, "n", 0, n)
	}
}

func TestIncrThatOverflowsChangesNothing(t *testing.T) {
	t.Parallel()
	c := open(t, Options{})
	for _, tc := range [][2]int64{{math.MaxInt64, 1}, {1, math.MaxInt64}, {math.MinInt64, -1}, {-1, math.MinInt64}} {
		start := strconv.AppendInt(nil, tc[0], 10)
		must(t, c.Set("n", start))
		_, err := c.Incr("n", tc[1])
		wantErr(t, err, ErrOverflow)
		wantValue(t, c, "n", start)
	}
	wantSum(t, c, "low", math.MinInt64, math.MinInt64)
	wantSum(t, c, "low", math.MaxInt64, -1)
}

func TestUpdateAndIncrLoseNoIncrement(t *testing.T) {
	t.Parallel()
	const each = 500
	c := open(t, Options{})
	addOne := func(old []byte, found bool) ([]byte, error) {
		if !found {
			return []byte("1"), nil
		}
		n, err := strconv.ParseInt(string(old), 10, 64)
		return strconv.AppendInt(old[:0], n+1, 10), err
	}
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			for range each {
				_, err := c.Incr("n", 1)
				if err := errors.Join(err, c.Update("n", addOne)); err != nil {
					t.Error(err)
				}
			}
		})
	}
	wg.Wait()
	wantSum(t, c, "n", 0, 4*2*each)
}

func TestUpdateTriesAgainWhenTheKeyChangesUnderIt(t *testing.T) {
	t.Parallel()
	clock := newClock()
	c := open(t, Options{Now: clock.Now})
	for name, tc := range map[string]struct {
		meanwhile func() error
		seen      []string
	}{
		"Set":          {func() error { return c.Set("k", []byte("b")) }, []string{"a", "b"}},
		"Delete":       {func() error { _, err := c.Delete("k"); return err }, []string{"a", ""}},
		"DeletePrefix": {func() error { _, err := c.DeletePrefix("k"); return err }, []string{"a", ""}},
		"Clear":        {c.Clear, []string{"a", ""}},
		"expiry":       {func() error { clock.Advance(time.Hour); return nil }, []string{"a", ""}},
		"another key":  {func() error { return c.Set("other", nil) }, []string{"a"}},
		"a move":       {c.Compact, []string{"a"}},
	} {
		must(t, c.Set("k", []byte("a"), WithTTL(time.Minute)))
		var seen []string
		must(t, c.Update("k", func(old []byte, found bool) ([]byte, error) {
			seen = append(seen, string(old))
			if len(seen) == 1 {
				done := make(chan error)
				go func() { done <- tc.meanwhile() }()
				must(t, <-done)
			}
			if found != (len(old) > 0) {
				t.Errorf("%s: found is %v for %q", name, found, old)
			}
			return appendBang(old, found)
		}))
		if !slices.Equal(seen, tc.seen) {
			t.Errorf("%s: the function saw %q, want %q", name, seen, tc.seen)
		}
		wantValue(t, c, "k", []byte(seen[len(seen)-1]+"!"))
	}
}

func TestUpdateThatFailsChangesNothing(t *testing.T) {
	t.Parallel()
	c := open(t, Options{MaxMemory: mib})
	must(t, c.Set("k", []byte("old")))
	refusal := errors.New("no")
	wantErr(t, c.Update("k", func(old []byte, _ bool) ([]byte, error) { clear(old); return old, refusal }), refusal)
	wantErr(t, c.Update("k", func([]byte, bool) ([]byte, error) { return make([]byte, mib), nil }), ErrTooLarge)
	wantErr(t, c.Update("k", appendBang, IfAbsent()), ErrExists)
	wantErr(t, c.Update("k", appendBang, WithTTL(0)), ErrInvalid)
	wantErr(t, c.Update("missing", appendBang, IfPresent()), ErrNotFound)
	wantPanicWith(t, "boom", func() { _ = c.Update("k", func([]byte, bool) ([]byte, error) { panic("boom") }) })
	wantMiss(t, c, "missing")
	must(t, c.Update("k", appendBang))
	wantValue(t, c, "k", []byte("old!"))
}

func TestUpdateKeepsTheDeadlineUnlessGivenAnother(t *testing.T) {
	t.Parallel()
	c := open(t, Options{Now: newClock().Now})
	must(t, c.Update("k", appendBang, WithTTL(time.Minute)))
	must(t, c.Update("k", appendBang))
	wantTimeLeft(t, c, "k", time.Minute)
	must(t, c.Update("k", appendBang, WithTTL(time.Hour)))
	wantTimeLeft(t, c, "k", time.Hour)
	must(t, c.Update("k", appendBang, WithDeadline(time.Time{})))
	wantTimeLeft(t, c, "k", NoExpiry)
	wantValue(t, c, "k", []byte("!!!!"))
}

func wantPanicWith(t testing.TB, want any, call func()) {
	t.Helper()
	defer func() {
		if got := recover(); got != want {
			t.Errorf("recovered %v, want %v", got, want)
		}
	}()
	call()
}

func TestUpdateKeepsToTheSizeLimits(t *testing.T) {
	t.Parallel()
	for _, limit := range []int{mib, mib + 7, mib + 8, 5*mib - 1} {
		for _, policy := range []Policy{AllKeysAdaptive, AllKeysLRU, NoEviction} {
			c := openAt(t, scratchDir(t), Options{MaxMemory: int64(limit), Policy: policy})
			must(t, c.Set("k", valueOf(1, limit/8)))
			wantErr(t, c.Update("k", appendBang), ErrTooLarge)
			wantErr(t, c.Update(strings.Repeat("k", 65536), appendBang), ErrTooLarge)
			wantValue(t, c, "k", valueOf(1, limit/8))
		}
	}
}
