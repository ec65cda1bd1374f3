// Package engine opens and closes a cache, keeps its settings, and runs its background work. The
// reads and writes are those of packages lookup and write. The root package documents what the calls
// promise, and docs/architecture.md how the parts go together.
package engine

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/thermos-cache/thermos/arena"
	"github.com/thermos-cache/thermos/arena/logs"
	"github.com/thermos-cache/thermos/arena/meta"
	"github.com/thermos-cache/thermos/arena/pager"
	"github.com/thermos-cache/thermos/evict"
	"github.com/thermos-cache/thermos/internal/budget"
	"github.com/thermos-cache/thermos/internal/clock"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/lookup"
	"github.com/thermos-cache/thermos/internal/reclaim"
	"github.com/thermos-cache/thermos/internal/store"
	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/internal/sys/lock"
	"github.com/thermos-cache/thermos/internal/sys/mem"
	"github.com/thermos-cache/thermos/internal/write"
)

// A Config is what [Open] needs beside the folder.
type Config struct {
	Override      func(budget.Settings) budget.Settings // lays the options over the stored or default settings
	ReadOnly      bool
	SyncInterval  time.Duration // 0 for never
	CompressAbove int           // bytes; 0 or less for never
	CacheDirTag   bool
	NoWarmUp      bool
	Now           func() time.Time // nil is the system's clock
	Logger        *slog.Logger     // may be nil
	Listener      Listener         // may be nil
	MoreCounters  func() [8]int64  // published among the engine's own; may be nil

	test testConfig
}

// testConfig is what only tests set, through testHook.
type testConfig struct {
	manual   bool // no goroutines run; the test calls their steps
	observer disk.Observer
	system   *pager.System
	writers  int        // a power of two: so many are at work, whatever the cores and the limit
	core     func() int // with writers, stands in for the number of the caller's core
	opened   func(*Engine)
}

var testHook = func(*Config) {}

// A Listener is told of the entries that leave.
type Listener interface {
	// Add is called under the key's lock, so in each key's order. It keeps key, and never blocks for long.
	Add(key string, cause entry.Cause)
	write.Listener
}

// An Engine is an open cache. It is safe for any number of goroutines. It only puts the
// parts together: each of them owns its state, and is handed the others that it needs.
type Engine struct {
	// These do not change after Open.
	*lookup.Reader
	*write.Driver
	store        *store.Store
	arena        *arena.Arena
	clock        *clock.Clock
	budget       *budget.Budget
	room         *reclaim.Reclaimer
	scaler       *write.Scaler
	checkpointer *checkpointer
	background   *background
	config       Config
	log          *slog.Logger
	recovery     Recovery
	done         chan struct{} // closed when the files are

	_      [mem.CacheLine]byte
	ranker evict.Ranker
	_      [mem.CacheLine]byte
	policy evict.Adaptive
	_      [mem.CacheLine]byte

	admin    lock.Mutex[lock.Admin] // one Configure, Compact or Close at a time
	stored   budget.Settings        // that the syncer has; admin guards it
	unsynced logs.Protection        // of settings that the disk may still have, since a sync failed; likewise
	final    atomic.Pointer[Counters]

	folderMu      sync.Mutex // one look at the folder at a time
	folderTrouble lastError
}

// assemble makes the parts over a store.
func (c *Engine) assemble(s *store.Store) {
	c.store, c.background = s, newBackground(c)
	c.clock = clock.New(c.config.Now, &c.ranker.Clock, c.background.wake)
	c.budget = budget.New(s, &c.policy)
	c.room = reclaim.New(s, c.budget, c.clock, &c.ranker, &c.policy, reclaim.Background{
		Wake: c.background.reclaiming.Wake, FetchAhead: c.background.fetchAhead,
	})
	c.scaler = write.NewScaler(s, c.budget, c.config.test.writers, c.config.test.core)
	c.checkpointer = &checkpointer{store: s, budget: c.budget, ranker: &c.ranker, policy: &c.policy, clock: c.clock, log: c.log}
	c.Driver = write.New(write.Config{
		Store: s, Budget: c.budget, Reclaimer: c.room, Scaler: c.scaler, Clock: c.clock, CompressAbove: c.config.CompressAbove,
		VerifyFolder: c.verifyFolder, FitCheckpoint: c.checkpointer.dropOutsized,
	})
	c.Reader = lookup.New(s, &c.ranker, c.clock, c.Driver)
}

// drive runs an operation on the cache's own behalf.
func (c *Engine) drive(op write.Attempt) error { return c.Background(context.Background(), op) }

// Now returns Unix milliseconds by the cache's clock.
func (c *Engine) Now() int64 { return c.clock.Now() }

// Dir returns the folder's absolute path.
func (c *Engine) Dir() string { return c.arena.Dir.Path }

// Closed reports whether Close has begun.
func (c *Engine) Closed() bool { return c.store.Closed() }

// Hash returns the hash by which the index knows a key.
func (c *Engine) Hash(key string) uint32 { return uint32(c.store.Key(key).Hash) }

// Sync makes every write so far survive a power cut.
func (c *Engine) Sync() error {
	if err := c.Writable(); err != nil {
		return err
	}
	c.wakeUp()
	defer c.store.TellFaults()
	return c.arena.Syncer.Sync()
}

// MaxBookmark is in bytes.
const MaxBookmark = meta.MaxBookmark

// Bookmark returns a copy of what SetBookmark was last given, or nil.
func (c *Engine) Bookmark() []byte {
	if b := c.arena.Syncer.Bookmark(); b != "" {
		return []byte(b)
	}
	return nil
}

// SetBookmark gives the next sync bytes to store, after the writes that came before.
func (c *Engine) SetBookmark(b []byte) error {
	if err := c.Writable(); err != nil {
		return err
	}
	c.arena.Syncer.SetBookmark(string(b))
	c.clock.Begin()
	return nil
}
