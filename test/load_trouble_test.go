package test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/testkit"
)

func TestExpireIntoThePastDuringALoadWins(t *testing.T) {
	t.Parallel()
	for _, tc := range []struct {
		change func(*Cache) (bool, error)
		stored bool
	}{
		{func(c *Cache) (bool, error) { return c.Expire("k", 0) }, false},
		{func(c *Cache) (bool, error) { return c.Expire("k", -time.Hour, LT) }, false},
		{func(c *Cache) (bool, error) { return c.ExpireAt("k", time.Unix(1, 0)) }, false},
		{func(c *Cache) (bool, error) { return c.Expire("k", time.Hour) }, true},
	} {
		withGatedLoader(t, func(t *testing.T, c *Cache, l *gatedLoader) {
			caller := l.call(t.Context(), c)
			wantAnswer(t, false)(tc.change(c))
			close(l.gate)
			(<-caller).want(t, "loaded")
			if has(c, "k") != tc.stored {
				t.Errorf("stored: %v", !tc.stored)
			}
		})
	}
}

func TestLateResultOfAnAbandonedLoadIsDropped(t *testing.T) {
	t.Parallel()
	for _, timeout := range []time.Duration{0, 10 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			clock := newClock()
			c := open(t, Options{LoadTimeout: timeout, Now: clock.Now})
			hung := &gatedLoader{gate: make(chan struct{}), then: func(context.Context) ([]byte, error) { return []byte("late"), nil }}
			ctx := t.Context()
			if timeout == 0 {
				var cancel func()
				ctx, cancel = context.WithTimeout(ctx, time.Second)
				defer cancel()
			}
			wantErr(t, (<-hung.call(ctx, c)).err, context.DeadlineExceeded)
			if timeout == 0 {
				clock.Advance(61 * time.Second)
			}
			next := &gatedLoader{gate: make(chan struct{}), then: loadText("newer")}
			caller := next.call(t.Context(), c)
			close(hung.gate)
			synctest.Wait()
			close(next.gate)
			(<-caller).want(t, "newer")
			wantValue(t, c, "k", []byte("newer"))
		})
	}
}

func TestCycleThroughAWriteOrAnotherCacheIsNamed(t *testing.T) {
	t.Parallel()
	front, back := open(t, Options{}), open(t, Options{})
	var load func(context.Context) ([]byte, error)
	load = func(ctx context.Context) ([]byte, error) {
		if _, err := front.Delete("a"); err != nil {
			return nil, err
		}
		return back.GetOrLoad(ctx, "b", func(ctx context.Context) ([]byte, error) { return front.GetOrLoad(ctx, "a", load) })
	}
	if _, err := front.GetOrLoad(t.Context(), "a", load); !errors.Is(err, ErrLoadCycle) || !strings.Contains(err.Error(), `"a" needs "b" needs "a"`) {
		t.Errorf("got %v", err)
	}
	value, err := front.GetOrLoad(t.Context(), "same", func(ctx context.Context) ([]byte, error) {
		return back.GetOrLoad(ctx, "same", loadText("v"))
	})
	loadOutcome{value, err}.want(t, "v")
}

func TestLoaderMayCloseTheCache(t *testing.T) {
	t.Parallel()
	c, closed := open(t, Options{}), make(chan error, 1)
	wantErr(t, errOnly(c.GetOrLoad(t.Context(), "k", func(context.Context) ([]byte, error) {
		closed <- c.Close()
		return nil, nil
	})), ErrClosed)
	must(t, <-closed)
}

func TestValueThatCannotBeStoredIsCountedAndLogged(t *testing.T) {
	t.Parallel()
	var log bytes.Buffer
	c := open(t, Options{MaxMemory: mib, Now: newClock().Now, Logger: slog.New(slog.NewTextHandler(&log, nil))})
	for range 3 {
		must(t, errOnly(c.GetOrLoad(t.Context(), "big", loadText(strings.Repeat("v", mib)))))
	}
	if n := c.Stats().LoadsNotStored; n != 3 || strings.Count(log.String(), "key=big") != 1 || !strings.Contains(log.String(), "over the limit") {
		t.Errorf("counted %d, and logged %q", n, &log)
	}
}

func TestValueThatNoLongerDecodesIsAMissAndIsReplaced(t *testing.T) {
	t.Parallel()
	load := func(context.Context, string) (string, error) { return "seven", nil }
	viaLoader := func(c *Cache) (string, error) {
		return NewLoader(c, JSON(), Source[string]{Load: load}).Get(t.Context(), "k")
	}
	viaTyped := func(c *Cache) (string, error) {
		return NewTyped[string](c, JSON()).GetOrLoad(t.Context(), "k", func(ctx context.Context) (string, error) { return load(ctx, "") }, IfAbsent())
	}
	for name, tc := range map[string]struct {
		before Codec
		get    func(*Cache) (string, error)
	}{"Typed": {JSON(), viaTyped}, "Loader": {JSON(), viaLoader}, "Loader, another codec": {Gob(), viaLoader}} {
		c := open(t, Options{})
		must(t, NewTyped[int](c, tc.before).Set("k", 7))
		got, err := tc.get(c)
		if s := c.Stats(); got != "seven" || err != nil || s.Hits != 0 || s.Misses != 1 {
			t.Errorf("%s: got %q, %v, with %d hits and %d misses", name, got, err, s.Hits, s.Misses)
		}
		wantTyped(t, NewTyped[string](c, JSON()), "k", "seven")
	}
	c := open(t, Options{})
	must(t, NewTyped[int](c, Gob()).Set("k", 7))
	wantErr(t, errOnly(viaTyped(c)), ErrWrongType)
}

func TestAnotherVersionOrNoneIsAMiss(t *testing.T) {
	t.Parallel()
	for _, before := range []Codec{JSON(), Gob(), Versioned(JSON(), ""), Versioned(JSON(), "1"), Versioned(JSON(), "120"), Versioned(Gob(), "12")} {
		c := open(t, Options{})
		old, now := NewTyped[int](c, before), NewTyped[int](c, Versioned(JSON(), "12"))
		must(t, old.Set("k", 23, WithTTL(time.Hour)))
		wantErr(t, errOnly(now.Get("k")), ErrNotFound)
		if s := c.Stats(); s.Hits != 0 || s.Misses != 1 {
			t.Errorf("%d hits and %d misses", s.Hits, s.Misses)
		}
		must(t, now.Update("k", func(n int, found bool) (int, error) {
			if found {
				t.Error("Update found the old value")
			}
			return n + 1, nil
		}))
		wantTyped(t, now, "k", 1)
		wantTimeLeft(t, c, "k", NoExpiry)
		must(t, old.Set("k", 23))
		must(t, errOnly(now.GetOrLoad(t.Context(), "k", func(context.Context) (int, error) { return 2, nil })))
		wantTyped(t, now, "k", 2)
	}
}

func TestCallerDoesNotTakeAnotherVersionFromAJoinedLoad(t *testing.T) {
	t.Parallel()
	withOrigin(t, func(t *testing.T, c *Cache, _ *testkit.Clock, o *origin) {
		go NewLoader(c, Versioned(Bytes(), "1"), o.source()).Get(t.Context(), "k") //nolint:errcheck // it only starts the load
		synctest.Wait()
		o.edition.Add(1)
		wantLoaded(t, NewLoader(c, Versioned(Bytes(), "2"), o.source()), "k", "k1")
	})
}

// The refresh of a and b stores a, and so runs the listener, which needs b.
func TestListenerMayLoadAKeyOfTheBatchThatCalledIt(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		var l *Loader[[]byte]
		heard := make(chan error, 1)
		c := open(t, Options{OnRemoval: func(r Removal) {
			if r == (Removal{Key: "a", Cause: Replaced}) {
				heard <- errOnly(l.Get(t.Context(), "b"))
			}
		}})
		l = NewLoader(c, Bytes(), new(origin).source())
		must(t, errors.Join(c.Set("a", nil, WithTTL(time.Minute)), c.Set("b", nil, WithTTL(time.Second/2))))
		must(t, errOnly(l.GetMany(t.Context(), []string{"a", "b"})))
		select {
		case err := <-heard:
			must(t, err)
		case <-time.After(time.Minute / 2):
			t.Error("the listener waits for the load that called it")
		}
	})
}

func TestListenerPanicWithNoCallerIsCounted(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		c := open(t, Options{OnRemoval: func(Removal) { panic("boom") }})
		must(t, c.Set("expires", nil, WithTTL(time.Second)))
		must(t, c.Set("k", []byte("old"), WithTTL(time.Minute)))
		wantLoaded(t, NewLoader(c, Bytes(), new(origin).source()), "k", "old")
		time.Sleep(5 * time.Second)
		wantValue(t, c, "k", []byte("k0"))
		if s := c.Stats(); s.ListenerPanics != 2 || s.LoadFailures != 0 {
			t.Errorf("%+v", s)
		}
	})
}
