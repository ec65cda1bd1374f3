package reclaim

import (
	"github.com/thermos-cache/thermos/arena/logs"
	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/evict"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/budget"
	"github.com/thermos-cache/thermos/internal/store"
)

// Each write cleans a little after itself, in proportion to its size, so that the next finds its room ready.
const (
	// A write cleans so many times its bytes when room gets short, and when half of the lead
	// is used up. At the higher rate, a lap of live entries takes two thirds of the other half:
	// the rest is for the segment that the cleaner has borrowed from the reserve.
	cleanRate, hurryRate = 16, 192
	// headroom is the bytes that a writer may write unchecked while all is well. Each record counts as
	// minCharge at least, so they are far fewer than a table has room for once it wants to grow.
	headroom, minCharge = 2 << 10, 128
	// stepCost is the bytes that a step counts for at least.
	stepCost = 512
)

// HasHeadroom reports whether a record of so many bytes need only fit its log, and leaves nothing owed.
func (w *Worker) HasHeadroom(bytes int) bool { return w.headroom >= max(bytes, minCharge) }

// Wrote is told of a record of so many bytes that has been appended for the key with a hash.
func (r *Reclaimer) Wrote(w *Worker, h index.Hash, bytes int) {
	w.spend(bytes, job{mode: makeRoom, spare: spared{h, true}})
	w.Written.Add(int64(bytes))
	Age(&w.aged, w.Written.Load(), r.budget.Plan(), r.ranker)
}

// Removed is told of a tombstone that has been appended.
func (w *Worker) Removed() { w.spend(store.TombstoneSize, job{mode: compactOnly}) }

func (w *Worker) spend(bytes int, j job) {
	w.headroom -= max(bytes, minCharge)
	if w.headroom < 0 {
		w.owed, w.owedJob = bytes, j
	}
}

// Owes reports whether Pace has anything to do.
func (w *Worker) Owes() bool { return w.owed > 0 }

// Pace does the last write's share of work: a step of a resize, and some cleaning. What it
// needs is worth meeting, but the write itself is done. The caller holds no range.
func (r *Reclaimer) Pace(w *Worker) need.Need {
	bytes, j := w.owed, w.owedJob
	w.owed, w.headroom = 0, 0
	content, n := r.budget.Tables.Pace(w.Writer)
	p, short, state := r.budget.Plan(), r.budget.Short(), &w.cleaning
	switch {
	case n != nil:
		return n
	case short > 0 || p.Budgeted && j.mode > compactOnly && r.cleaner.nearBudget(w, p):
	case state.sparse:
		j.mode = compactOnly
	default:
		if content && !p.Budgeted && !r.logs.Guarded() {
			w.headroom = headroom
		}
		return nil
	}
	rate := int64(cleanRate)
	if short > r.budget.Lead()/2 {
		rate = hurryRate
	}
	for state.rest -= int64(bytes) * rate; state.rest < 0; {
		passed, n := int64(0), need.Need(need.Room{})
		if state.underway() && (short > 0 || state.sparse) || r.worthwhile(w, p, j.mode, short) {
			passed, n = r.cleaner.step(w, j)
		}
		state.rest += max(passed, stepCost)
		if n != nil {
			return r.pause(state, n)
		}
		short = r.budget.Short()
		if short <= 0 && !state.underway() {
			state.rest = 0
		}
	}
	return nil
}

// pause returns what is left of a need that has stopped the cleaning.
func (r *Reclaimer) pause(state *cleaning, n need.Need) need.Need {
	unit := r.pool.Unit()
	switch n := n.(type) {
	case need.Turn:
		state.rest = unit / cleanRate // another writer is at it, and is quicker left alone
		return nil
	case need.Room, need.Sync:
		state.rest = unit // if a write needs the room, Make finds out why there is none
		return nil
	case need.Bytes:
		if r.FetchAhead(n) { // this write does not need them
			state.rest = stepBytes
			return nil
		}
	}
	state.rest = 0
	return n
}

// worthwhile reports whether cleaning ahead of need would gain enough.
func (r *Reclaimer) worthwhile(w *Worker, p *budget.Plan, mode mode, short int64) bool {
	k, underway := &r.cleaner, w.cleaning.underway()
	if short > 0 && mode > compactOnly && p.Policy.AllKeys() {
		return true
	}
	var u logs.Usage
	if !underway {
		u = k.survey(w)
	}
	switch {
	case w.cleaning.sparse || short > 0 && (k.worthCompacting(w) || short > r.budget.Lead()/2 && w.dead() >= r.pool.Unit()):
		return true
	case mode == compactOnly || !k.nearBudget(w, p):
		return false
	case p.Policy == evict.AllKeysAdaptive:
		return true // it is shrinking
	}
	// Where the tail has little to give up, the pool is the cheaper way.
	return w.cleaning.early.affords() && (underway || u.Span[segment.Probation] > 2*r.pool.Unit())
}
