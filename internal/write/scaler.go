package write

import (
	"math/bits"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/budget"
	"github.com/thermos-cache/thermos/internal/store"
	"github.com/thermos-cache/thermos/internal/sys/lock"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// Each writer at work costs open segments, and a dirty page at every sync. So a cache starts
// with one, gets more while callers wait for each other, and goes back to one when it is quiet.
const (
	unitsPerWriter = 32 // the capacity must have so many of the largest segment for each
	waitsToGrow    = 8  // within a tick

	quietPeriod = 5 * time.Second
	quietBytes  = 1 << 20 // written in that time
)

// A Scaler decides how many writers are at work. Their number is a power of two.
type Scaler struct {
	active atomic.Int32
	bulky  atomic.Bool // large values have writers of their own
	grows  atomic.Bool // more are to be had
	_      [mem.CacheLine]byte
	waits  atomic.Int32

	store  *store.Store
	budget *budget.Budget
	fixed  int // writers that a test asks for, or 0
	core   func() int

	mu           lock.Mutex[lock.Scaler]
	limit        int64
	wanted       int
	quietSince   time.Duration
	quietWritten int64
}

// NewScaler returns one with a single writer at work. Tests can ask for a fixed number, and say which core a call is on.
func NewScaler(s *store.Store, b *budget.Budget, fixed int, core func() int) *Scaler {
	scaler := &Scaler{store: s, budget: b, fixed: fixed, core: core, wanted: 1}
	scaler.active.Store(1)
	return scaler
}

// Settled reports whether no Review would change anything while nothing is written.
func (s *Scaler) Settled() bool { return s.active.Load() == 1 || s.fixed > 0 }

// small returns the number of a core's writer.
func (s *Scaler) small(core int) int {
	if s.fixed > 0 {
		core = s.core()
	}
	return core & int(s.active.Load()-1)
}

// bulk returns the number of its writer for large values.
func (s *Scaler) bulk(core int) int {
	if !s.bulky.Load() {
		return s.small(core)
	}
	return budget.MaxSmallWriters + s.small(core)%budget.MaxBulkWriters
}

// contended is told that one caller has to wait for another.
func (s *Scaler) contended() {
	if s.grows.Load() && s.waits.Add(1) == waitsToGrow {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.wanted *= 2
		s.adjust()
	}
}

// SetLimit is told the memory limit.
func (s *Scaler) SetLimit(limit int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.limit = limit
	s.adjust()
}

// Review is called at each tick, with the bytes written so far.
func (s *Scaler) Review(now time.Duration, written int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if written-s.quietWritten > quietBytes {
		s.quietSince, s.quietWritten = now, written
	} else if now-s.quietSince >= quietPeriod {
		s.quietSince, s.quietWritten, s.wanted = now, written, 1
	}
	s.adjust()
}

// roomMade is told of each step that makes room, since writers can fill a cache between two ticks.
func (s *Scaler) roomMade() {
	if s.store.Arena().Logs.Guarded() && (s.bulky.Load() || s.active.Load() > 1) && s.mu.TryLock() {
		defer s.mu.Unlock()
		s.adjust()
	}
}

func (s *Scaler) adjust() {
	a := s.store.Arena()
	most := floorPow2(min(int(min(s.limit/budget.LimitPerWriter, budget.MaxSmallWriters)), 2*runtime.GOMAXPROCS(0)-1))
	s.wanted = min(s.wanted, most)
	if s.fixed > 0 {
		s.wanted, most = s.fixed, s.fixed
	}
	// What may not be evicted needs the room of further logs more than writers do.
	live := s.store.Live()
	protected := live[segment.Main]
	if a.Logs.Protects(true) {
		protected += live[segment.Probation]
	}
	crowded := a.Logs.Guarded() && protected > s.limit/2
	if crowded {
		s.wanted, most = 1, 1
	}
	a.Pool.SetLimit(s.limit, max(s.wanted, a.Logs.ExtraLogs()/segment.Classes+1))
	active := min(s.wanted, floorPow2(max(int(s.limit/unitsPerWriter/a.Pool.Unit()), 2, s.fixed)))
	if int32(active) != s.active.Load() {
		s.active.Store(int32(active))
	}
	s.budget.SetWriters(active)
	setFlag(&s.bulky, !crowded && (s.limit >= budget.LimitPerWriter || s.fixed > 1))
	setFlag(&s.grows, s.wanted < most)
	s.waits.Store(0)
}

// setFlag leaves the flag's cache line shared unless it changes.
func setFlag(flag *atomic.Bool, value bool) {
	if flag.Load() != value {
		flag.Store(value)
	}
}

func floorPow2(n int) int { return 1 << (bits.Len(uint(n)|1) - 1) }
