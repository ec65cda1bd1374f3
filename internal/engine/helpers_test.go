package engine_test

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/arena/logs"
	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/pager"
	"github.com/thermos-cache/thermos/internal/cachetest"
	"github.com/thermos-cache/thermos/internal/engine"
	"github.com/thermos-cache/thermos/internal/reclaim"
	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/internal/testkit"
)

const (
	kib = 1 << 10
	mib = 1 << 20
)

var (
	longFlag    = testkit.Long
	seeded      = testkit.Seeded
	rounds      = testkit.Rounds
	must        = testkit.Must
	wantErr     = testkit.WantErr
	keyOf       = testkit.KeyOf
	valueOf     = testkit.ValueOf
	readFolder  = testkit.ReadFolder
	writeFolder = testkit.WriteFolder
	folderSize  = testkit.FolderSize
	scratchDir  = testkit.ScratchDir
	wantAnswer  = testkit.WantAnswer
	newClock    = testkit.NewClock
	randomSize  = testkit.RandomSize
	eitherWay   = testkit.EitherWay

	check      = cachetest.Check
	wantValue  = cachetest.WantValue
	wantMiss   = cachetest.WantMiss
	has        = cachetest.Has
	fill       = cachetest.Fill
	fillUp     = cachetest.FillUp
	present    = cachetest.Present
	read       = cachetest.Read
	replay     = cachetest.Replay
	exportOf   = cachetest.ExportOf
	gatherMany = cachetest.GatherMany
)

func errOnly[T any](_ T, err error) error { return err }

// openAt opens a cache that is checked and closed at clean-up.
func openAt(t testing.TB, dir string, opts Options) *Cache {
	t.Helper()
	c := openUnchecked(t, dir, opts)
	cachetest.CheckAtEnd(t, c)
	return c
}

func open(t testing.TB, opts Options) *Cache {
	t.Helper()
	return openAt(t, t.TempDir(), opts)
}

// reopen checks and closes a cache, and opens its folder again.
func reopen(t testing.TB, c *Cache, opts Options) *Cache {
	t.Helper()
	check(t, c)
	must(t, c.Close())
	return openAt(t, c.Dir(), opts)
}

func eachPolicy(t *testing.T, test func(*testing.T, thermos.Policy)) {
	for p := thermos.AllKeysAdaptive; p <= thermos.NoEviction; p++ {
		t.Run(p.String(), func(t *testing.T) { test(t, p) })
	}
}

// settle does all that the lazyfree goroutine would do now.
func settle(t testing.TB, c *Cache) {
	t.Helper()
	for timeouts := int64(-1); timeouts != c.Stats().ExpiryTimeouts; c.Tick() { // a slow machine needs several
		timeouts = c.Stats().ExpiryTimeouts
	}
	for steps := 0; c.Reclaim(); steps++ {
		if steps > 1e7 {
			t.Fatal("lazyfree does not come to rest")
		}
	}
}

// A wanderer is a goroutine that the scheduler moves between cores, after long and short stays.
type wanderer struct {
	rng       *rand.Rand
	at, moves int
}

func (w *wanderer) core() int {
	if w.rng.IntN(500) == 0 {
		w.moves = [...]int{1, 3, 100, 2000}[w.rng.IntN(4)]
	}
	if w.rng.IntN(max(w.moves, 1)) == 0 {
		w.at = w.rng.Int()
	}
	return w.at
}

// withWriters runs a test with the writers that the cache chooses, and with several that change between runs.
func withWriters(t *testing.T, test func(t *testing.T, many bool)) {
	t.Run("one writer", func(t *testing.T) { t.Parallel(); test(t, false) })
	t.Run("many writers", func(t *testing.T) { t.Parallel(); test(t, true) })
}

// writersFor returns the options, with many, from one to four writers, between which the caller wanders.
func writersFor(many bool, rng *rand.Rand, opts Options) Options {
	if many {
		opts.writers, opts.core = [...]int{1, 2, 2, 2, 4}[rng.IntN(5)], (&wanderer{rng: rng}).core
	}
	return opts
}

// A Cache is a thermos.Cache that the test can reach into.
type Cache struct {
	*thermos.Cache
	*engine.Inside
}

// Options are the root's that these tests use, and the instruments.
type Options struct {
	MaxMemory                              int64
	Policy                                 thermos.Policy
	Samples, Hz, CompressAbove             int
	LFUDecayTime, DefaultTTL, SyncInterval time.Duration
	ReadOnly, NoWarmUp                     bool
	OnRemoval                              func(thermos.Removal)
	Logger                                 *slog.Logger
	Now                                    func() time.Time

	manual   bool
	observer disk.Observer
	system   *pager.System
	writers  int        // a power of two, or 0 to leave it to the cache
	core     func() int // nil is any at each call
}

func openCache(dir string, o Options) (*Cache, error) {
	log := slog.New(slog.DiscardHandler)
	if o.Logger != nil {
		log = slog.New(o.Logger.Handler())
	}
	if o.core == nil {
		o.core = rand.Int
	}
	inside := engine.Instrument(log, engine.Instruments{Manual: o.manual, Observer: o.observer, System: o.system, Writers: o.writers, Core: o.core})
	c, err := thermos.Open(dir, thermos.Options{
		MaxMemory: o.MaxMemory, Policy: o.Policy, Samples: o.Samples, Hz: o.Hz, CompressAbove: o.CompressAbove, LFUDecayTime: o.LFUDecayTime,
		DefaultTTL: o.DefaultTTL, SyncInterval: o.SyncInterval, ReadOnly: o.ReadOnly, NoWarmUp: o.NoWarmUp, OnRemoval: o.OnRemoval,
		Logger: log, Now: o.Now,
	})
	if err != nil {
		return nil, err
	}
	return &Cache{c, inside}, nil
}

// openUnchecked is for a cache that the test damages.
func openUnchecked(t testing.TB, dir string, opts Options) *Cache {
	t.Helper()
	c, err := openCache(dir, opts)
	if err != nil {
		t.Fatalf("Open: %v", err)
	}
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func unprotect(c *Cache) { c.Arena.Logs.Protect(logs.ProtectNone) }

// do drives an operation that cannot fail on one of the writers.
func do(t testing.TB, c *Cache, writer int, op func(*reclaim.Worker) need.Need) {
	t.Helper()
	must(t, c.Driver.Run(context.Background(), writer, func(w *reclaim.Worker) (need.Need, error) { return op(w), nil }))
}

// cleanStep has a writer do one step of the cleaner.
func cleanStep(t testing.TB, c *Cache, writer int) {
	t.Helper()
	do(t, c, writer, func(w *reclaim.Worker) need.Need { return c.Room.Clean(w, nil, false) })
}
func kill(c *Cache) { c.Kill() }
