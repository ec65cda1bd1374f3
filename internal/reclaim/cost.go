package reclaim

import (
	"github.com/thermos-cache/thermos/arena/logs"
	"github.com/thermos-cache/thermos/evict"
	"github.com/thermos-cache/thermos/internal/budget"
)

// While the logs hold many dead bytes the cache is not really full, and the cleaner only
// compacts. But compacting a nearly full log copies many bytes for each that it frees. So a
// cache that has to evict anyway compacts on credit that writes earn, and one whose entries
// all fit does so whatever it costs.
const (
	compactionPerByte = 0.75
	victimsPerByte    = 1.5 // for the moves that victims away from the tail cause
	earlyPerByte      = 1.9 // for a volatile policy's tail, which spares writes the slower pool; random victims need 1.8

	// With live bytes under these shares of the capacity, compacting needs no credit.
	floorAtEase  = 0.85
	floorPressed = 0.5

	// Far below its limit, the cache compacts once dead bytes pass both of these,
	// so that its files stay in proportion to its contents.
	deadPerLive = 2
	deadFloor   = 4 << 20

	fitFrom  = 20 // entries fit if one part in so many of the capacity is dead
	fullLaps = 16 // a cache counts as full until so many times its capacity is written without an eviction
)

// An allowance is bytes that may be moved. It starts with a lap's worth.
type allowance struct {
	debt, lap int64
}

func (a *allowance) update(earned float64, spent, lap int64) {
	a.debt, a.lap = min(max(a.debt+spent-int64(earned), 0), lap*9/8), lap
}

func (a *allowance) affords() bool { return a.debt < a.lap }

// costs is what a writer knows of the cost of its cleaning.
type costs struct {
	compaction, victims, early allowance
	written, moved             int64 // that have been accounted for
	span                       int64 // about the bytes of all records, live and dead
	sparse                     bool  // so many of them are dead that the background must be behind
	evicted                    bool
	evictedAt, addedAt         int64 // bytes written at the last eviction, and at the last new key
}

func (t *costs) earn(w *Worker, capacity int64) {
	written, moved := w.Written.Load()-t.written, w.Moved.Load()-t.moved
	t.compaction.update(float64(written)*compactionPerByte, moved, capacity)
	t.victims.update(float64(written)*victimsPerByte, moved, capacity)
	t.early.update(float64(written)*earlyPerByte, moved, capacity)
	t.written, t.moved, t.span = t.written+written, t.moved+moved, t.span+written+moved
}

// survey brings a writer's view of the logs up to date.
func (k *cleaner) survey(w *Worker) logs.Usage {
	u := k.logs.Usage()
	w.cleaning.earn(w, u.Capacity)
	w.cleaning.span = u.TotalSpan()
	live := w.Recount().Live
	w.cleaning.sparse = sparse(w.cleaning.span-live, live+live/2, 2*k.pool.Unit())
	return u
}

// sparse reports whether a cache far below its limit should compact, so that its files stay in proportion to its contents.
func sparse(dead, live, unit int64) bool { return dead > max(deadPerLive*live, deadFloor, 2*unit) }

// dead returns about the bytes that cleaning frees, as of the last survey.
func (w *Worker) dead() int64 { return max(w.cleaning.span-w.Estimate().Live, 0) }

// worthCompacting reports whether moving the live entries would free a fair share.
func (k *cleaner) worthCompacting(w *Worker) bool {
	return w.dead() >= k.pool.Capacity()/budget.CompactFrom
}

// judges reports whether the next step lets the policy evict.
func (k *cleaner) judges(w *Worker, p *budget.Plan, mode mode) bool {
	switch {
	case mode == compactOnly || p.Policy == evict.NoEviction:
		return false
	case mode > makeRoom:
		return true
	case p.Budgeted:
		return k.nearBudget(w, p)
	}
	return !k.spares(w)
}

// nearBudget reports whether the tail should give up entries now, so that the pool need not.
func (k *cleaner) nearBudget(w *Worker, p *budget.Plan) bool {
	if p.Shrinking {
		return p.Adaptive && k.budget.Left(p, w.Estimate()) < 0
	}
	return p.Policy.Volatile() && k.budget.Left(p, w.Estimate()) < k.pool.Capacity()/(2*budget.CompactFrom)
}

// spares reports whether room can be made without evicting.
func (k *cleaner) spares(w *Worker) bool {
	state, capacity := &w.cleaning, k.pool.Capacity()
	// Changing its mind after each eviction, it would copy the rest of every segment.
	if w.Pressed() && (state.judging && state.underway() || !k.worthCompacting(w)) || w.dead() < capacity/(2*budget.CompactFrom) {
		return false
	}
	full := state.evicted && state.written-state.evictedAt < fullLaps*capacity && state.written-state.addedAt < k.pool.Unit()
	floor := floorAtEase
	if full && w.Pressed() {
		floor = floorPressed
	}
	return state.compaction.affords() || float64(w.Estimate().Live) <= floor*float64(capacity) || !full && w.dead() >= capacity/fitFrom
}
