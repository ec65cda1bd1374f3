package reclaim

import (
	"cmp"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
)

// A Compaction moves every entry that is older than its heads, so that no dead bytes are left.
type Compaction struct {
	longWork
	heads segment.Cut
}

// NewCompaction returns one for the records so far.
func (r *Reclaimer) NewCompaction() *Compaction {
	return &Compaction{longWork{Reclaimer: r}, r.logs.Heads()}
}

// Step cleans the oldest segment that has such records. It needs a Turn while there is more to do.
func (c *Compaction) Step(w *Worker) (need.Need, error) {
	tails := c.cleaner.tails(w)
	for i := range tails {
		t := &tails[i]
		// It finishes what it has begun: only then is all of a segment's damage off the books.
		begun := w.cleaning.underway() && t.Segment == w.cleaning.segment
		if t.Pos < c.heads[t.Log].Pos || begun || t.Empty && (!t.Open || t.Blocking) {
			return c.after(c.Clean(w, t, true))
		}
	}
	return nil, nil
}

// longWork is work of many steps of the cleaner.
type longWork struct {
	*Reclaimer
	refusals int // steps in a row that have found no room, and nothing to wait for
}

// maxRefusals is more than one, since a sync or another writer may free room just after a step has found none.
const maxRefusals = 8

// after returns what the work needs after a step.
func (r *longWork) after(n need.Need) (need.Need, error) {
	if !need.IsRoom(n) {
		r.refusals = 0
		return cmp.Or[need.Need](n, need.Turn{}), nil
	}
	sync := r.store.Arena().Syncer.Need()
	switch u := r.logs.Usage(); {
	case u.AwaitsSync:
		return sync, nil
	case u.Growing:
		return need.Turn{}, nil
	case r.refusals < maxRefusals:
		r.refusals++
		return need.Turn{}, nil
	}
	return nil, r.budget.Full()
}

// GiveBack fits the tables to their contents, and gives up the free segments beyond the reserve.
// It needs a Turn while there is more to do.
func (r *Reclaimer) GiveBack(w *Worker) (need.Need, error) {
	more, n, err := r.budget.Tables.Tend(w.Writer, 0, 0)
	if !more && err == nil {
		more, n = r.logs.Recycle()
	}
	return turnIf(more || n == nil && r.pool.Trim(r.budget.Reserve(), r.budget.Reserve()), n), err
}

func turnIf(more bool, n need.Need) need.Need {
	if more && n == nil {
		return need.Turn{}
	}
	return n
}

// Tighten brings a cache that recovery left over its limit back, if it can without evicting.
// It needs a Turn while there is more to do.
func (r *Reclaimer) Tighten(w *Worker) (need.Need, error) {
	b := r.budget
	if !b.Tables.Resizing() && b.UsedMemory() <= b.Plan().Limit {
		return nil, nil
	}
	more, n, err := b.Tables.Tighten(w.Writer)
	return turnIf(more || b.Ghosts.Tighten(w.Recount().Keys) || r.pool.Trim(0, b.Reserve()), n), err
}
