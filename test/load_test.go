package test

import (
	"context"
	"errors"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/thermos-cache/thermos"
)

// A gatedLoader loads nothing until its gate is closed.
type gatedLoader struct {
	gate  chan struct{}
	calls atomic.Int32
	then  func(context.Context) ([]byte, error)
}

type loadOutcome struct {
	value []byte
	err   error
}

func loadText(text string) func(context.Context) ([]byte, error) {
	return func(ctx context.Context) ([]byte, error) { return []byte(text), ctx.Err() }
}

// withGatedLoader runs test in a bubble, with a loader that returns "loaded".
func withGatedLoader(t *testing.T, test func(*testing.T, *Cache, *gatedLoader)) {
	synctest.Test(t, func(t *testing.T) {
		test(t, open(t, Options{MaxMemory: mib}), &gatedLoader{gate: make(chan struct{}), then: loadText("loaded")})
	})
}

// call starts a GetOrLoad of "k", and returns when that is done or waiting.
func (l *gatedLoader) call(ctx context.Context, c *Cache) <-chan loadOutcome {
	done := make(chan loadOutcome, 1)
	go func() {
		value, err := c.GetOrLoad(ctx, "k", func(ctx context.Context) ([]byte, error) {
			l.calls.Add(1)
			<-l.gate
			return l.then(ctx)
		})
		done <- loadOutcome{value, err}
	}()
	synctest.Wait()
	return done
}

func (o loadOutcome) want(t *testing.T, text string) {
	t.Helper()
	if string(o.value) != text || o.err != nil {
		t.Fatalf("GetOrLoad = %q, %v; want %q", o.value, o.err, text)
	}
}

func TestConcurrentCallersShareOneLoadAndOwnTheirCopies(t *testing.T) {
	t.Parallel()
	withGatedLoader(t, func(t *testing.T, c *Cache, l *gatedLoader) {
		var callers []<-chan loadOutcome
		for range 20 {
			callers = append(callers, l.call(t.Context(), c))
		}
		close(l.gate)
		for _, caller := range append(callers, l.call(t.Context(), c)) {
			got := <-caller
			got.want(t, "loaded")
			clear(got.value)
		}
		if n := l.calls.Load(); n != 1 {
			t.Errorf("%d loads", n)
		}
		wantValue(t, c, "k", []byte("loaded"))
	})
}

func TestLoadGoesOnWhenItsCallersLeave(t *testing.T) {
	t.Parallel()
	withGatedLoader(t, func(t *testing.T, c *Cache, l *gatedLoader) {
		ctx, cancel := context.WithCancel(t.Context())
		first := l.call(ctx, c)
		cancel()
		wantErr(t, (<-first).err, context.Canceled)
		second := l.call(t.Context(), c)
		close(l.gate)
		(<-second).want(t, "loaded")
		if n := l.calls.Load(); n != 1 {
			t.Errorf("%d loads", n)
		}
		wantValue(t, c, "k", []byte("loaded"))
	})
}

func TestEndedContextStartsNoLoad(t *testing.T) {
	t.Parallel()
	withGatedLoader(t, func(t *testing.T, c *Cache, l *gatedLoader) {
		close(l.gate)
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		wantErr(t, (<-l.call(ctx, c)).err, context.Canceled)
		if n := l.calls.Load(); n != 0 {
			t.Errorf("%d loads", n)
		}
	})
}

func TestFailedLoadReachesEveryCallerAndIsNotStored(t *testing.T) {
	t.Parallel()
	down := errors.New("upstream is down")
	for _, tc := range []struct {
		fail func()
		want error
		text string
	}{
		{func() {}, down, "is down"},
		{func() { panic("boom") }, ErrLoadPanicked, "boom"},
		{runtime.Goexit, ErrLoadPanicked, "Goexit"},
	} {
		withGatedLoader(t, func(t *testing.T, c *Cache, l *gatedLoader) {
			l.then = func(context.Context) ([]byte, error) { tc.fail(); return []byte("partial"), down }
			first, second := l.call(t.Context(), c), l.call(t.Context(), c)
			close(l.gate)
			for _, got := range []loadOutcome{<-first, <-second} {
				if !errors.Is(got.err, tc.want) || !strings.Contains(got.err.Error(), tc.text) || got.value != nil {
					t.Errorf("got %q, %v; want %v", got.value, got.err, tc.want)
				}
			}
			wantMiss(t, c, "k")
			l.then = loadText("again")
			(<-l.call(t.Context(), c)).want(t, "again")
		})
	}
}

func TestWriteDuringALoadWins(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct {
		write func(*Cache) error
		left  string // empty for a miss
	}{
		"Set":          {func(c *Cache) error { return c.Set("k", []byte("set")) }, "set"},
		"Incr":         {func(c *Cache) error { _, err := c.Incr("k", 7); return err }, "7"},
		"Update":       {func(c *Cache) error { return c.Update("k", appendBang) }, "!"},
		"Delete":       {func(c *Cache) error { _, err := c.Delete("k"); return err }, ""},
		"DeletePrefix": {func(c *Cache) error { _, err := c.DeletePrefix(""); return err }, ""},
		"Clear":        {(*Cache).Clear, ""},
		"a failed Set": {func(c *Cache) error { _ = c.Set("k", nil, IfPresent()); return nil }, "loaded"},
		"another key":  {func(c *Cache) error { _, err := c.DeletePrefix("kk"); return err }, "loaded"},
	} {
		t.Run(name, func(t *testing.T) {
			withGatedLoader(t, func(t *testing.T, c *Cache, l *gatedLoader) {
				caller := l.call(t.Context(), c)
				must(t, tc.write(c))
				close(l.gate)
				(<-caller).want(t, "loaded")
				if tc.left == "" {
					wantMiss(t, c, "k")
				} else {
					wantValue(t, c, "k", []byte(tc.left))
				}
			})
		})
	}
}

func TestCallerAfterADeleteDoesNotJoinTheOlderLoad(t *testing.T) {
	t.Parallel()
	withGatedLoader(t, func(t *testing.T, c *Cache, l *gatedLoader) {
		early := l.call(t.Context(), c)
		wantAnswer(t, false)(c.Delete("k"))
		value, err := c.GetOrLoad(t.Context(), "k", loadText("newer"))
		loadOutcome{value, err}.want(t, "newer")
		close(l.gate)
		(<-early).want(t, "loaded")
		wantValue(t, c, "k", []byte("newer"))
	})
}

func TestCloseEndsALoadAndFreesItsCallers(t *testing.T) {
	t.Parallel()
	withGatedLoader(t, func(t *testing.T, c *Cache, l *gatedLoader) {
		close(l.gate)
		l.then = func(ctx context.Context) ([]byte, error) { <-ctx.Done(); return nil, ctx.Err() }
		caller := l.call(context.Background(), c)
		must(t, c.Close())
		wantErr(t, (<-caller).err, ErrClosed)
	})
}

func TestLoadedValueThatCannotBeStoredIsReturned(t *testing.T) {
	t.Parallel()
	c := openAt(t, scratchDir(t), Options{MaxMemory: mib, Policy: NoEviction})
	fillUp(t, c, kib)
	for name, tc := range map[string]struct{ key, text string }{
		"full":        {"k", strings.Repeat("v", 100*kib)},
		"large value": {"k", strings.Repeat("v", mib)},
		"large key":   {strings.Repeat("k", 64*kib), "v"},
	} {
		if got, err := c.GetOrLoad(t.Context(), tc.key, loadText(tc.text)); string(got) != tc.text || err != nil {
			t.Errorf("%s: got %d bytes, %v", name, len(got), err)
		}
		wantMiss(t, c, tc.key)
	}
}

func TestLoaderHasTheCallersValuesAndMayUseTheCache(t *testing.T) {
	t.Parallel()
	type name struct{}
	c := open(t, Options{})
	value, err := c.GetOrLoad(context.WithValue(t.Context(), name{}, "Ada"), "outer", func(ctx context.Context) ([]byte, error) {
		return c.GetOrLoad(ctx, "inner", loadText(ctx.Value(name{}).(string)))
	})
	loadOutcome{value, err}.want(t, "Ada")
	wantValue(t, c, "inner", []byte("Ada"))
}

func TestLoadedValueLivesFromTheEndOfItsLoad(t *testing.T) {
	t.Parallel()
	clock := newClock()
	c := open(t, Options{Now: clock.Now})
	for _, text := range []string{"first", "second"} {
		value, err := c.GetOrLoad(t.Context(), "k", func(context.Context) ([]byte, error) {
			clock.Advance(time.Hour)
			return []byte(text), nil
		}, WithTTL(time.Minute))
		loadOutcome{value, err}.want(t, text)
		wantTimeLeft(t, c, "k", time.Minute)
		clock.Advance(time.Minute)
	}
}
