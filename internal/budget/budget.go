// Package budget shares MaxMemory out between the tables and the arena, and keeps the tables at
// the size that their contents need. It says how much room there is, and knows nothing of making it.
package budget

import (
	"math"
	"sync/atomic"

	"github.com/thermos-cache/thermos/arena"
	"github.com/thermos-cache/thermos/arena/logs"
	"github.com/thermos-cache/thermos/arena/pool"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/evict"
	"github.com/thermos-cache/thermos/internal/store"
	"github.com/thermos-cache/thermos/internal/sys/lock"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// A table that wants more memory first claims it. That lowers the arena's capacity, the arena
// gives segments back as they come free, and the table gets its memory when UsedMemory has
// room for it. So the limit holds throughout.
type claimant int

const (
	indexClaim claimant = iota
	scheduleClaim
	ghostClaim
	claimants
)

// A Budget is safe for concurrent use. Writes only read it.
type Budget struct {
	current          atomic.Pointer[Plan]
	claims           [claimants]atomic.Int64 // bytes
	ghostBytes       atomic.Int64
	writers          atomic.Int64 // that are at work
	margin           atomic.Int64 // bytes that a shrink keeps the contents under what its target allows; -1 until they are
	store            *store.Store
	pool             *pool.Pool
	logs             *logs.Set
	index, deadlines store.Table
	_                [mem.CacheLine]byte
	peak             atomic.Int64 // live bytes before a removal, at most
	Tables           Tables
	Ghosts           Ghosts

	mu         lock.Mutex[lock.Budget]
	checkpoint int64            // bytes of its file, which lives in the tables' share
	granted    [claimants]int64 // bytes of the claims that are met, and that their tables may be taking now
}

// New returns a budget that has no plan yet.
func New(s *store.Store, policy *evict.Adaptive) *Budget {
	b := &Budget{store: s, pool: s.Arena().Pool, logs: s.Arena().Logs}
	b.index, b.deadlines = s.Tables()
	b.Tables.budget, b.Ghosts.budget, b.Ghosts.policy = b, b, policy
	b.writers.Store(1)
	return b
}

// Plan returns the plan in force.
func (b *Budget) Plan() *Plan { return b.current.Load() }

// SetPlan puts a plan in force.
func (b *Budget) SetPlan(p *Plan) {
	b.index.AllowHuge(p.huge())
	b.deadlines.AllowHuge(p.huge())
	b.mu.Lock()
	defer b.mu.Unlock()
	b.current.Store(p)
	b.margin.Store(-1)
	b.peak.Store(0)
	b.share()
}

// SetWriters is told the number of writers that are at work.
func (b *Budget) SetWriters(n int) { mem.Publish(&b.writers, int64(n)) }

// Writers returns that number.
func (b *Budget) Writers() int { return int(b.writers.Load()) }

// Replan is called whenever a table's size has changed.
func (b *Budget) Replan() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.share()
}

// Squeeze begins the second part of a shrink, in which the contents fit the target and the arena is
// brought down to it. Each further call lowers what may be held by a sixteenth of the target, so that cleaning gets cheaper.
func (b *Budget) Squeeze() {
	if b.margin.Load() < 0 {
		b.margin.Store(0)
	} else if p := b.Plan(); p.Policy != evict.NoEviction {
		b.margin.Store(min(b.margin.Load()+p.Target/16, p.Target/2))
	}
	b.Replan()
}

// Squeezing reports whether that part has begun.
func (b *Budget) Squeezing() bool { return b.margin.Load() >= 0 }

// SetCheckpoint keeps the arena out of the disk that the checkpoint takes.
func (b *Budget) SetCheckpoint(bytes int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.checkpoint = bytes
	b.share()
}

// LendToCheckpoint returns the bytes that a checkpoint may take, and keeps them for it until SetCheckpoint.
func (b *Budget) LendToCheckpoint() int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	bytes := b.TableBytes()
	b.checkpoint = max(b.checkpoint, bytes)
	return bytes
}

// claim reports whether a table may take so many more bytes now. Either way the claim
// stands until it is changed to 0.
func (b *Budget) claim(who claimant, bytes int64) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.claims[who].Store(bytes)
	b.granted[who] = 0
	used := b.share() + b.TableBytes() + b.fixedBytes()
	for _, others := range b.granted {
		used += others
	}
	met := used+bytes <= b.Plan().Limit
	if met {
		b.granted[who] = bytes
	}
	return met
}

func (b *Budget) unclaim(who claimant) {
	if b.claims[who].Load() != 0 {
		b.claim(who, 0)
	}
}

// affords reports whether a table may take more bytes in order to end up smaller. A cache that
// was opened over its limit has nothing to keep to on its way down.
func (b *Budget) affords(who claimant, bytes int64) bool {
	return b.UsedMemory() > b.Plan().Limit || b.claim(who, bytes)
}

// obtain is claim, after giving up what free segments it takes.
func (b *Budget) obtain(who claimant, bytes int64) bool {
	for !b.claim(who, bytes) {
		if b.pool.Trim(b.Reserve(), math.MaxInt16) {
			continue
		}
		if freed, _ := b.logs.Recycle(); !freed { // whoever needs the room meets that need
			return false
		}
	}
	return true
}

// DropClaims is for tables that have been emptied.
func (b *Budget) DropClaims() {
	for who := range claimants {
		b.claim(who, 0)
	}
}

// share sets the arena's capacity, and returns the bytes that it has.
func (b *Budget) share() int64 {
	p, tables := b.Plan(), b.TableBytes()
	for who := range b.claims {
		tables += b.claims[who].Load()
	}
	capacity := p.Limit - b.fixedBytes() - max(tables, b.checkpoint)
	// A shrink needs the old limit to replace large segments. After that, writers must not be
	// able to fill the room as fast as it is freed; but nothing is freed without the reserve.
	if b.Squeezing() && b.pool.Unit() <= p.LargestSegment() {
		u := b.logs.Usage()
		working := u.Logs[segment.Main] + u.Logs[segment.Probation] + u.Blocked + int64(b.Reserve()+1)*b.pool.Unit()
		capacity = min(capacity, max(capacity-(p.Limit-p.Target), working))
	}
	return b.pool.SetCapacity(capacity)
}

// TableBytes returns the memory of the index, the schedule and the ghosts.
func (b *Budget) TableBytes() int64 {
	return b.index.Bytes() + b.deadlines.Bytes() + b.ghostBytes.Load()
}

func (b *Budget) fixedBytes() int64 { return arena.FixedBytes(mostWriters(b.Plan().Target)) }

// Used returns the arena's usage, and the bytes outside it at the same moment.
func (b *Budget) Used() (u logs.Usage, outside int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.logs.Usage(), b.TableBytes() + b.fixedBytes()
}

// UsedMemory returns their sum.
func (b *Budget) UsedMemory() int64 {
	u, outside := b.Used()
	return u.Bytes + outside
}
