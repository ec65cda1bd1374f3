package engine_test

import (
	"io"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/store"
	"github.com/thermos-cache/thermos/internal/sys/disk"
)

// hangAfter only turns a hang into a failure that has a name.
const hangAfter = time.Minute

// returns reports whether fn, on a goroutine of its own, does.
func returns(fn func()) bool {
	done := make(chan struct{})
	go func() {
		defer close(done)
		fn()
	}()
	select {
	case <-done:
		return true
	case <-time.After(hangAfter):
		return false
	}
}

// A gate holds the goroutine that passes it, while the test does something else.
type gate struct {
	reached, opened chan struct{}
	reach, open     func()
}

func newGate() *gate {
	g := &gate{reached: make(chan struct{}), opened: make(chan struct{})}
	g.reach, g.open = sync.OnceFunc(func() { close(g.reached) }), sync.OnceFunc(func() { close(g.opened) })
	return g
}

func (g *gate) pass() { g.reach(); <-g.opened }

// meanwhile starts held, which passes the gate, and wants others to return while that is stuck there.
func (g *gate) meanwhile(t *testing.T, held func() error, others func()) {
	t.Helper()
	result := make(chan error, 1)
	go func() { result <- held() }()
	select {
	case <-g.reached:
	case err := <-result:
		t.Fatalf("the call never came to the gate, and gave %v", err)
	}
	watchdog := time.AfterFunc(hangAfter, g.open)
	defer g.open()
	others()
	if !watchdog.Stop() {
		t.Error("the other calls waited for it")
	}
	g.open()
	must(t, <-result)
}

// Cold entries fill four fifths of the cache, so the cleaner has one long run of live ones to get through.
func TestNoSetMovesMoreThanABoundedAmount(t *testing.T) {
	t.Parallel()
	const size, bound = 1000, 256 * kib
	limit := int64(max(rounds(16, 512), 16)) * mib
	for _, policy := range []thermos.Policy{thermos.AllKeysAdaptive, thermos.AllKeysLRU, thermos.NoEviction} {
		c := openAt(t, scratchDir(t), Options{MaxMemory: limit, Policy: policy, manual: true})
		fill(t, c, 0, int(limit*4/5/(size+50)), size)
		value, moved := valueOf(0, size), c.Stats().BytesMoved
		for i := range int(limit / size / 2) {
			must(t, c.Set(keyOf(-1-i%100), value))
			before := moved
			moved = c.Stats().BytesMoved
			if moved-before > bound {
				t.Fatalf("%s: Set %d moved %d bytes", policy.String(), i, moved-before)
			}
		}
		if moved < limit/2 {
			t.Errorf("%s: only %d bytes were moved in all", policy.String(), moved)
		}
		must(t, c.Close())
	}
}

func TestQuestionsAreAnsweredWhileEveryWriterIsHeld(t *testing.T) {
	t.Parallel()
	c, g := open(t, Options{DefaultTTL: time.Hour}), newGate()
	fill(t, c, 0, 1000, 10)
	fill(t, c, 1000, 1001, 100*kib)
	g.meanwhile(t, func() error {
		for i := range segment.MaxWriters {
			if !c.Store.Writer(i).TryLock() { // the background may have the first
				c.Store.Writer(i).Lock()
			}
			defer c.Store.Writer(i).Unlock()
		}
		g.pass()
		return nil
	}, func() {
		for _, key := range []string{keyOf(0), keyOf(1000)} {
			must(t, errOnly(c.Deadline(key)))
			must(t, errOnly(c.Inspect(key)))
			must(t, errOnly(c.Get(key)))
		}
		if keys := slices.Collect(c.Keys("")); len(keys) != 1001 || c.Len() != 1001 || c.Stats().Entries != 1001 {
			t.Errorf("%d keys, Len %d, %+v", len(keys), c.Len(), c.Stats())
		}
	})
}

// The large Set is stuck in the middle of its value, with its writer, until the disk gives it a file.
func TestSmallCallsGoOnWhileALargeSetIsStalled(t *testing.T) {
	t.Parallel()
	var creations atomic.Int32
	creations.Store(-1 << 30)
	g := newGate()
	c := openAt(t, scratchDir(t), Options{MaxMemory: 64 * mib, manual: true, observer: hook(func(op disk.Op, name string, _ int64) error {
		if op == disk.OpCreate && strings.HasSuffix(name, ".seg") && creations.Add(1) == 3 {
			g.pass()
		}
		return nil
	})})
	must(t, c.Set("large", []byte("old")))
	large := valueOf(0, 8*mib)
	creations.Store(0)
	g.meanwhile(t, func() error { return c.Set("large", large) }, func() {
		if c.Stats().BytesWritten < 16*kib {
			t.Error("the large Set has not begun")
		}
		fill(t, c, 0, 20, 100)
		wantAnswer(t, true)(c.Delete(keyOf(0)))
		must(t, errOnly(c.Incr("counter", 1)))
		wantValue(t, c, "large", []byte("old"))
		must(t, c.Set("large", []byte("small")))
	})
	wantValue(t, c, "large", large)
}

// A rangeGate stops whoever first wants the last range, as a slow block of a checkpoint would.
type rangeGate struct{ *gate }

func (g rangeGate) Fetch(n int) (func(store.Unready), error) {
	if n == store.Ranges-1 {
		g.pass()
	}
	return func(store.Unready) {}, nil
}

func (rangeGate) Done() {}

func TestWritesGoOnInTheMiddleOfWhatVisitsEveryEntry(t *testing.T) {
	t.Parallel()
	for name, visit := range map[string]func(*testing.T, *Cache) error{
		"Check":      func(t *testing.T, c *Cache) error { check(t, c); return nil },
		"Checkpoint": func(_ *testing.T, c *Cache) error { return c.Checkpoint() },
		"Export":     func(_ *testing.T, c *Cache) error { return errOnly(c.Export(io.Discard)) },
	} {
		t.Run(name, func(t *testing.T) {
			c, g := openAt(t, scratchDir(t), Options{manual: true}), newGate()
			fill(t, c, 0, 2000, 10)
			settle(t, c)
			x := c.Store.LockAll()
			x.SetPreparer(rangeGate{g}, false)
			x.Unlock()
			for n := range store.Ranges - 1 {
				must(t, c.Store.Meet(t.Context(), need.Range(n)))
			}
			g.meanwhile(t, func() error { return visit(t, c) }, func() {
				for i := range 500 {
					if c.Store.Ready(c.Store.Hash(keyOf(i))) {
						must(t, c.Set(keyOf(i), nil))
						wantAnswer(t, true)(c.Delete(keyOf(i)))
					}
				}
			})
		})
	}
}

func TestCheckBesideWritersFindsNothing(t *testing.T) {
	t.Parallel()
	c := openAt(t, scratchDir(t), Options{MaxMemory: 2 * mib, writers: 2})
	var stop atomic.Bool
	var all sync.WaitGroup
	source := valueOf(0, 100*kib)
	for n := range 3 {
		rng := seeded(t, uint64(n))
		all.Go(func() {
			for !stop.Load() {
				key := keyOf(rng.IntN(3000))
				err := c.Set(key, source[:randomSize(rng)], thermos.WithTTL([]time.Duration{thermos.NoExpiry, time.Hour}[rng.IntN(2)]))
				if err == nil && rng.IntN(4) == 0 {
					_, err = c.Delete(key)
				}
				if err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	for i := 0; (i < rounds(5, 500) || c.Stats().Evicted == 0) && !t.Failed(); i++ {
		check(t, c)
	}
	stop.Store(true)
	all.Wait()
}
