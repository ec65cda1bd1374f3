// Package store keeps the index, the schedule of deadlines and the arena in step:
// it finds, links and unlinks entries, and counts them. It knows no policy.
//
// What a caller may do shows in what it holds:
//
//	*Store     nothing: hashing, and lookups inside a grace pass that the epoch must confirm
//	Range      the lock of a range of hashes: exact lookups
//	*Writer    one writer's logs and counters; for memory it is as good as a grace pass
//	Tx         both: changes to the entries in that range
//	Exclusive  every writer and every range
//
// None of these waits for the disk. A method that would have to changes nothing, and returns a [need.Need].
// A change reads the arena first, then appends, then changes memory, so that a fault at
// any point leaves the three in step.
package store

import (
	"context"
	"sync/atomic"

	"github.com/thermos-cache/thermos/arena"
	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/expire"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/sys/lock"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// A Store is the entries of one cache.
type Store struct {
	arena     *arena.Arena
	table     *segment.Table
	index     *index.Index
	deadlines *expire.Schedule
	seed      uint64
	ranges    *[Ranges]hashRange
	view      bool
	typical   atomic.Int32 // bytes of a record
	small     atomic.Bool  // most entries have no chunks
	expiring  atomic.Bool  // most keys have a deadline
	unready   atomic.Int32 // ranges that the preparer has yet to see
	closed    atomic.Bool
	released  atomic.Bool // the tables are given up, which is only when no writer is left
	overtaken atomic.Bool // a view has lost entries to its owner
	tally     atomic.Pointer[Tally]
	hooks     Hooks
	logging   bool // removals that the store decides on get a tombstone
	writers   [segment.MaxWriters]*Writer

	_      [mem.CacheLine]byte
	totals totals
	_      [mem.CacheLine]byte

	exclusive   lock.Mutex[lock.Exclusive]
	prepareMu   lock.Mutex[lock.Preparer]
	preparer    Preparer
	loading     bool   // that loads a checkpoint
	corrections ledger // that it has made
	dropping    dropQueue
}

// Hooks are how a store tells of what happens. Any may be nil.
type Hooks struct {
	// Removed is called under the key's lock, so in each key's order. It keeps key, and never blocks for long.
	Removed func(key string, cause entry.Cause)
	// Fault is called under no lock.
	Fault func(segment.Fault)
	// Wake says that there is work for the background. It never blocks.
	Wake func()
}

// New returns an empty store over an arena.
func New(a *arena.Arena) (*Store, error) {
	x, err := index.New(a.Readers, a.Epoch)
	if err != nil {
		return nil, err
	}
	deadlines, err := expire.NewSchedule(a.Readers)
	if err != nil {
		x.Close()
		return nil, err
	}
	s := &Store{arena: a, table: a.Table, index: x, deadlines: deadlines, seed: a.Seed(), ranges: new([Ranges]hashRange), view: a.ReadOnly()}
	for i := range s.writers {
		s.writers[i] = newWriter(s, i)
	}
	a.Readers.Barrier = s.Barrier
	s.calibrate(Counts{})
	return s, nil
}

// Arena returns the files.
func (s *Store) Arena() *arena.Arena { return s.arena }

// Meet meets a need of the store's or the arena's. The caller has no lock.
func (s *Store) Meet(ctx context.Context, n need.Need) error {
	defer s.TellFaults()
	if r, ok := n.(need.Range); ok {
		return s.prepare(ctx, int(r))
	}
	return s.arena.Meet(ctx, n)
}

// TellFaults hands the faults that were found under locks to the hook. The caller has none.
func (s *Store) TellFaults() {
	if s.table.HasFaults() {
		s.tellFaults()
	}
}

func (s *Store) tellFaults() {
	if s.hooks.Fault == nil {
		return
	}
	lock.MayWait("logging")
	for _, f := range s.table.TakeFaults() {
		s.hooks.Fault(f)
	}
}

// Closed reports whether readers must stay out.
func (s *Store) Closed() bool { return s.closed.Load() }

// Shut keeps new readers out, and reports whether it was the first to do so.
func (s *Store) Shut() bool { return !s.closed.Swap(true) }

// Close gives up the tables, once no writer is left.
func (s *Store) Close() {
	x := s.LockAll()
	defer x.Unlock()
	s.released.Store(true)
	x.SetPreparer(nil, false)
	s.index.Close()
	s.deadlines.Close()
}
