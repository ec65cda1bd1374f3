package budget

import (
	"github.com/thermos-cache/thermos/arena"
	"github.com/thermos-cache/thermos/arena/pool"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/evict"
	"github.com/thermos-cache/thermos/expire"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/errs"
	"github.com/thermos-cache/thermos/internal/store"
)

// MaxMemory is shared out like this. The tables take what they need, and the arena's capacity
// is the rest. Of that, a few segments stay free, so that the cleaner can always move a
// segment's survivors and a removal can always be logged. Where entries may not be evicted, a
// share is also left for dead bytes: without it, the cleaner would copy the whole cache to
// gain one segment.
const (
	reserveGuarded = 3  // free segments
	spareEvicting  = 5  // segments that are free or being filled
	slackGuarded   = 16 // one part in so many
	// CompactFrom is the one part in so many from which dead bytes are worth a lap.
	CompactFrom = 64

	hugeFromLimit   = 64 << 20  // bytes of MaxMemory from which tables may use huge pages
	deadlineInPlace = 8         // bytes that a deadline adds to a record
	resizeOverlap   = 128 << 10 // bytes that a table takes beyond its size while it resizes
	wordSize        = 4         // bytes in a word of the ghost table
)

// A Plan is what follows from the settings. It never changes.
type Plan struct {
	Settings
	Limit     int64 // that UsedMemory never passes
	Target    int64 // that the cache aims for
	Shrinking bool
	Adaptive  bool
	Budgeted  bool // a write that adds live bytes must ask the budget
}

// NewPlan returns the plan for settings, while UsedMemory may be up to limit.
func NewPlan(s Settings, limit int64, shrinking bool) *Plan {
	return &Plan{
		Settings: s, Limit: limit, Target: min(s.MaxMemory, limit), Shrinking: shrinking,
		Adaptive: s.Policy == evict.AllKeysAdaptive, Budgeted: shrinking || !s.Policy.AllKeys(),
	}
}

func (p *Plan) huge() bool { return p.Target >= hugeFromLimit }

// MaxValue returns the bytes of the largest value.
func (p *Plan) MaxValue() int64 { return min(p.Target/8, entry.MaxValue) }

// LargestSegment returns the size above which a shrink replaces a segment. A cache that can
// evict lets somewhat larger ones go in their own time.
func (p *Plan) LargestSegment() int64 {
	if p.Policy.AllKeys() {
		return 2 * pool.FullSize(p.Target)
	}
	return pool.FullSize(p.Target)
}

// CheckSizes returns errs.ErrTooLarge for a key or a value that is.
func (p *Plan) CheckSizes(key string, valueLen int64) error {
	if len(key) > entry.MaxKey {
		return entry.CheckKey(key)
	}
	limit, why := p.MaxValue(), "an eighth of MaxMemory"
	if valueLen <= limit {
		return nil
	}
	if limit == entry.MaxValue {
		why = "the most at any MaxMemory"
	}
	return errs.Explain(errs.ErrTooLarge, "value of %v is over the limit of %v (%s)", errs.Size(valueLen), errs.Size(limit), why)
}

// Of returns the most that may be held under a limit, once the tables have been fitted to their contents.
func Of(limit int64, policy evict.Policy, c store.Counts) int64 {
	schedule := expire.BytesWith(index.TightSize(c.Deadlines))
	capacity := limit - arena.FixedBytes(mostWriters(limit)) - index.TightSize(c.Entries) - schedule
	switch {
	case !policy.AllKeys():
		capacity -= deadlineReserve(c, schedule)
	case policy == evict.AllKeysAdaptive:
		capacity -= int64(evict.TableWords(c.Keys)) * wordSize
	}
	return usable(min(capacity, pool.MaxBytes), pool.FullSize(limit), policy)
}

// usable takes off the free segments, the two that are being filled, and the slack.
func usable(capacity, unit int64, policy evict.Policy) int64 {
	if policy.AllKeys() {
		return capacity - spareEvicting*unit
	}
	return capacity - (reserveGuarded+2)*unit - capacity/slackGuarded
}

// deadlineReserve returns the bytes that it would take to give every key a deadline.
// A cache that cannot evict keeps them, so that Expire works when it is full.
func deadlineReserve(c store.Counts, scheduleBytes int64) int64 {
	keys := max(c.Keys+c.Markers, 0)
	full := expire.BytesWith(index.SizeFor(keys))
	return int64(max(keys-c.Deadlines, 0))*deadlineInPlace + max(full+min(full, resizeOverlap)-scheduleBytes, 0)
}

// Limits on the writers.
const (
	MaxSmallWriters = 64
	MaxBulkWriters  = segment.MaxWriters - MaxSmallWriters // for large values, which hold theirs for long
	LimitPerWriter  = 16 << 20                             // bytes of MaxMemory
)

// mostWriters returns the writers of both kinds that a cache with this limit can have.
func mostWriters(limit int64) int {
	small := int(min(limit/LimitPerWriter, MaxSmallWriters))
	return max(small, 1) + min(small, MaxBulkWriters)
}
