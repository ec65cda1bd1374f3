package test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/testkit"
)

var errDown = errors.New("the source is down")

// An origin gives each key but "none" a value that ends in its edition, after a second.
type origin struct {
	edition atomic.Int64
	down    atomic.Bool
	gone    atomic.Bool

	mu    sync.Mutex
	asked []string
}

func (o *origin) many(_ context.Context, keys []string) (map[string][]byte, error) {
	o.mu.Lock()
	o.asked = append(o.asked, strings.Join(keys, "+"))
	o.mu.Unlock()
	values := map[string][]byte{}
	for _, key := range keys {
		if key != "none" && !o.gone.Load() {
			values[key] = fmt.Append(nil, key, o.edition.Load())
		}
	}
	time.Sleep(time.Second)
	if o.down.Load() {
		return nil, errDown
	}
	return values, nil
}

func (o *origin) one(ctx context.Context, key string) ([]byte, error) {
	values, err := o.many(ctx, []string{key})
	if err == nil && values[key] == nil {
		err = fmt.Errorf("no row: %w", ErrNotFound)
	}
	return values[key], err
}

// source keeps values for an hour, and refreshes them in the last 50 minutes.
func (o *origin) source() Source[[]byte] {
	return Source[[]byte]{
		Load: o.one, LoadMany: o.many, RefreshAhead: 50 * time.Minute, MissingTTL: time.Minute,
		TTL: func(string, []byte) time.Duration { return time.Hour },
	}
}

// wantAsked waits for the loads under way, and checks the calls since it was last called.
func (o *origin) wantAsked(t *testing.T, want ...string) {
	t.Helper()
	time.Sleep(2 * time.Second)
	o.mu.Lock()
	defer o.mu.Unlock()
	slices.Sort(o.asked)
	if !slices.Equal(o.asked, want) {
		t.Fatalf("the source was asked for %q, want %q", o.asked, want)
	}
	o.asked = nil
}

// withOrigin runs test in a bubble, in which the cache has a clock of its own.
func withOrigin(t *testing.T, test func(*testing.T, *Cache, *testkit.Clock, *origin)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		clock := newClock()
		test(t, openAt(t, scratchDir(t), Options{MaxMemory: mib, Now: clock.Now}), clock, new(origin))
		time.Sleep(time.Minute)
	})
}

func wantLoaded(t *testing.T, l *Loader[[]byte], key, want string) {
	t.Helper()
	if got, err := l.Get(t.Context(), key); string(got) != want || err != nil {
		t.Fatalf("Get(%q) = %q, %v; want %q", key, got, err, want)
	}
}

func TestSourceDecidesEachTTL(t *testing.T) {
	t.Parallel()
	c := open(t, Options{Now: newClock().Now, DefaultTTL: time.Minute})
	ttls := map[string]time.Duration{"hour": time.Hour, "ever": NoExpiry, "zero": 0, "past": -time.Hour}
	src := Source[[]byte]{Load: func(_ context.Context, key string) ([]byte, error) { return []byte(key), nil }}
	wantLoaded(t, NewLoader(c, Bytes(), src), "default", "default")
	src.TTL = func(_ string, v []byte) time.Duration { return ttls[string(v)] }
	for key := range ttls {
		wantLoaded(t, NewLoader(c, Bytes(), src), key, key)
	}
	wantTimeLeft(t, c, "default", time.Minute)
	wantTimeLeft(t, c, "hour", time.Hour)
	wantTimeLeft(t, c, "ever", NoExpiry)
	wantValue(t, c, "hour", []byte("hour"))
	if s := c.Stats(); s.Entries != 3 || s.Loads != 5 || s.Misses != 5 || s.LoadsNotStored+s.LoadFailures != 0 {
		t.Errorf("%+v", s)
	}
}

func TestSourceThatMakesNoSenseIsInvalid(t *testing.T) {
	t.Parallel()
	c, o := open(t, Options{}), new(origin)
	for _, src := range []Source[[]byte]{{}, {Load: o.one, RefreshAhead: -time.Second}, {Load: o.one, MissingTTL: -time.Second}} {
		wantErr(t, errOnly(NewLoader(c, Bytes(), src).Get(t.Context(), "k")), ErrInvalid)
		wantErr(t, errOnly(NewLoader(c, Bytes(), src).GetMany(t.Context(), nil)), ErrInvalid)
	}
	wantErr(t, NewTyped[string](c, Bytes()).Set("k", "text"), ErrInvalid)
	wantErr(t, errOnly(Open(t.TempDir(), Options{LoadTimeout: -time.Second})), ErrInvalid)
}

func TestHitNearItsDeadlineIsGivenAtOnceAndRefreshedOnce(t *testing.T) {
	t.Parallel()
	withOrigin(t, func(t *testing.T, c *Cache, clock *testkit.Clock, o *origin) {
		l := NewLoader(c, Bytes(), o.source())
		wantLoaded(t, l, "k", "k0")
		o.edition.Add(1)
		clock.Advance(9 * time.Minute)
		wantLoaded(t, l, "k", "k0")
		o.wantAsked(t, "k")

		clock.Advance(time.Minute)
		start := time.Now()
		for range 100 {
			wantLoaded(t, l, "k", "k0")
		}
		if time.Since(start) >= time.Second {
			t.Error("a hit waited for the source")
		}
		o.wantAsked(t, "k")
		wantLoaded(t, l, "k", "k1")
		wantTimeLeft(t, c, "k", time.Hour)
		if s := c.Stats(); s.Loads != 2 || s.Refreshes != 1 || s.LoadTime != (Latency{Count: 2, Total: 2 * time.Second, Max: time.Second}) {
			t.Errorf("%+v", s)
		}
	})
}

func TestOldValueOutlastsAnOutageAndARestartButNotItsDeadline(t *testing.T) {
	t.Parallel()
	withOrigin(t, func(t *testing.T, c *Cache, clock *testkit.Clock, o *origin) {
		wantLoaded(t, NewLoader(c, Bytes(), o.source()), "k", "k0")
		o.wantAsked(t, "k")
		o.down.Store(true)
		clock.Advance(30 * time.Minute)
		c = reopen(t, c, Options{Now: clock.Now})
		l := NewLoader(c, Bytes(), o.source())
		for _, pause := range []time.Duration{time.Second, 2 * time.Second, 4 * time.Second} {
			wantLoaded(t, l, "k", "k0")
			o.wantAsked(t, "k")
			clock.Advance(pause - time.Millisecond)
			wantLoaded(t, l, "k", "k0")
			o.wantAsked(t)
			clock.Advance(time.Millisecond)
		}
		clock.Advance(30 * time.Minute)
		wantErr(t, errOnly(l.Get(t.Context(), "k")), errDown)
		must(t, c.Close())
		if s, err := ReadStatus(c.Dir()); s.Stats != c.Stats() || s.Stats.LoadFailures != 4 || s.Stats.Refreshes != 3 {
			t.Errorf("published %+v, %v; want %+v", s.Stats, err, c.Stats())
		}
	})
}

func TestRefreshLosesToEveryChange(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct {
		change func(*Cache) error
		left   string // empty for a miss
	}{
		"Set":     {func(c *Cache) error { return c.Set("k", []byte("set")) }, "set"},
		"Delete":  {func(c *Cache) error { return errOnly(c.Delete("k")) }, ""},
		"Expire":  {func(c *Cache) error { return errOnly(c.Expire("k", 0)) }, ""},
		"Persist": {func(c *Cache) error { return errOnly(c.Persist("k")) }, "old"},
		"Clear":   {(*Cache).Clear, ""},
	} {
		for _, gone := range []bool{false, true} {
			withOrigin(t, func(t *testing.T, c *Cache, _ *testkit.Clock, o *origin) {
				o.gone.Store(gone)
				must(t, c.Set("k", []byte("old"), WithTTL(time.Minute)))
				wantLoaded(t, NewLoader(c, Bytes(), o.source()), "k", "old")
				synctest.Wait()
				must(t, tc.change(c))
				o.wantAsked(t, "k")
				if got, _ := c.Get("k"); string(got) != tc.left {
					t.Errorf("%s: the key holds %q, want %q", name, got, tc.left)
				}
			})
		}
	}
}

func TestRefreshRemovesWhatTheSourceHasOutdated(t *testing.T) {
	t.Parallel()
	for _, change := range []func(*origin, *Source[[]byte]){
		func(o *origin, _ *Source[[]byte]) { o.gone.Store(true) },
		func(o *origin, s *Source[[]byte]) { o.gone.Store(true); s.MissingTTL = 0 },
		func(_ *origin, s *Source[[]byte]) { s.TTL = func(string, []byte) time.Duration { return 0 } },
	} {
		withOrigin(t, func(t *testing.T, c *Cache, _ *testkit.Clock, o *origin) {
			src := o.source()
			change(o, &src)
			must(t, c.Set("k", []byte("old"), WithTTL(time.Minute)))
			wantLoaded(t, NewLoader(c, Bytes(), src), "k", "old")
			o.wantAsked(t, "k")
			wantMiss(t, c, "k")
		})
	}
}

func TestRefreshOutlivesItsCallerAndEndsAtClose(t *testing.T) {
	t.Parallel()
	withOrigin(t, func(t *testing.T, c *Cache, _ *testkit.Clock, o *origin) {
		var running atomic.Int64
		src := o.source()
		src.Load = func(ctx context.Context, _ string) ([]byte, error) {
			running.Add(1)
			defer running.Add(-1)
			<-ctx.Done()
			return nil, ctx.Err()
		}
		l := NewLoader(c, Bytes(), src)
		ctx, cancel := context.WithCancel(t.Context())
		fill(t, c, 0, 100, 1, WithTTL(time.Minute))
		for i := range 100 {
			must(t, errOnly(l.Get(ctx, keyOf(i))))
		}
		cancel()
		synctest.Wait()
		before := running.Load()
		must(t, c.Close())
		synctest.Wait()
		if before != 16 || running.Load() != 0 {
			t.Errorf("%d loads ran before Close, and %d after", before, running.Load())
		}
	})
}

func TestMissingKeyIsRememberedAndIsNoEntry(t *testing.T) {
	t.Parallel()
	withOrigin(t, func(t *testing.T, c *Cache, clock *testkit.Clock, o *origin) {
		var diary removalDiary
		wantErr(t, errOnly(NewLoader(c, Bytes(), o.source()).Get(t.Context(), "none")), ErrNotFound)
		c = reopen(t, c, Options{Now: clock.Now, OnRemoval: diary.note})
		l := NewLoader(c, Bytes(), o.source())
		wantErr(t, errOnly(l.Get(t.Context(), "none")), ErrNotFound)
		o.wantAsked(t, "none")

		wantMiss(t, c, "none")
		wantKeysUnder(t, c, "")
		if s := c.Stats(); c.Len() != 0 || s.Entries != 0 || s.Deadlines != 0 {
			t.Errorf("Len is %d; Stats count %d entries and %d deadlines", c.Len(), s.Entries, s.Deadlines)
		}
		wantErr(t, errOnly(c.Peek("none")), ErrNotFound)
		wantErr(t, errOnly(c.TTL("none")), ErrNotFound)
		wantErr(t, errOnly(c.Inspect("none")), ErrNotFound)
		wantErr(t, errOnly(c.Reader("none")), ErrNotFound)
		wantErr(t, c.Set("none", nil, IfPresent()), ErrNotFound)
		wantAnswer(t, false)(c.Persist("none"))
		wantAnswer(t, false)(c.Touch("none"))
		if n, err := c.Export(io.Discard); n != 0 || err != nil || len(gatherMany(t, c, "none")) != 0 {
			t.Errorf("exported %d entries, %v; or GetMany found one", n, err)
		}

		for _, forget := range []func(){
			func() { clock.Advance(time.Minute) },
			func() { wantAnswer(t, false)(c.Delete("none")) },
			func() { must(t, errOnly(c.DeletePrefix("no"))) },
		} {
			forget()
			wantErr(t, errOnly(l.Get(t.Context(), "none")), ErrNotFound)
			o.wantAsked(t, "none")
		}
		must(t, c.Set("none", nil, IfAbsent(), KeepTTL()))
		wantLoaded(t, l, "none", "")
		wantTimeLeft(t, c, "none", NoExpiry)
		diary.want(t)
		if n := c.Stats().LoadFailures; n != 0 || c.Len() != 1 {
			t.Errorf("%d failures, and Len is %d", n, c.Len())
		}
	})
}

func TestOverlappingGetsLoadEachKeyOnce(t *testing.T) {
	t.Parallel()
	for batches, want := range map[bool][]string{true: {"a+b+none", "c+d", "e"}, false: {"a", "b", "c", "d", "e", "none"}} {
		withOrigin(t, func(t *testing.T, c *Cache, _ *testkit.Clock, o *origin) {
			src := o.source()
			src.Load = nil
			if !batches {
				src.Load, src.LoadMany = o.one, nil
			}
			l := NewLoader(c, Bytes(), src)
			must(t, c.Set("hit", []byte("hit0")))
			var all sync.WaitGroup
			for _, text := range []string{"a hit b a none", "none c b d", "d", "e", ""} {
				all.Go(func() {
					keys, want := strings.Fields(text), map[string][]byte{}
					for _, key := range keys {
						want[key] = []byte(key + "0")
					}
					delete(want, "none")
					if got, err := l.GetMany(t.Context(), keys); err != nil || !maps.EqualFunc(got, want, bytes.Equal) {
						t.Errorf("GetMany(%q) = %q, %v", keys, got, err)
					}
				})
				synctest.Wait()
			}
			wantLoaded(t, l, "c", "c0")
			all.Wait()
			o.wantAsked(t, want...)
		})
	}
}

func TestGetManyRefreshesTogetherAndGivesItsHitsWithAnError(t *testing.T) {
	t.Parallel()
	withOrigin(t, func(t *testing.T, c *Cache, _ *testkit.Clock, o *origin) {
		o.down.Store(true)
		must(t, errors.Join(c.Set("a", nil, WithTTL(time.Minute)), c.Set("b", nil, WithTTL(time.Minute))))
		got, err := NewLoader(c, Bytes(), o.source()).GetMany(t.Context(), []string{"a", "b", "c"})
		if !errors.Is(err, errDown) || len(got) != 2 {
			t.Errorf("got %q, %v", got, err)
		}
		o.wantAsked(t, "a+b", "c")
	})
}

func TestLoaderHitAllocatesOnlyItsValue(t *testing.T) {
	if builtWithRace() {
		t.Skip("the race detector allocates")
	}
	c := open(t, Options{})
	must(t, c.Set("k", []byte("v"), WithTTL(100*time.Hour)))
	l, ctx := NewLoader(c, Bytes(), new(origin).source()), t.Context()
	for name, hit := range map[string]func(){
		"Loader":    func() { _, _ = l.Get(ctx, "k") },
		"GetOrLoad": func() { _, _ = c.GetOrLoad(ctx, "k", nil) },
	} {
		if n := testing.AllocsPerRun(100, hit); n != 1 {
			t.Errorf("%s: %v allocations", name, n)
		}
	}
}
