package reclaim

import (
	"slices"

	"github.com/thermos-cache/thermos/arena/logs"
	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/budget"
	"github.com/thermos-cache/thermos/internal/store"
)

// The background frees what is dead and prepares segments ahead of the
// writers. It never evicts: only a write that needs the room does.
const (
	tidySteps = 16 // under one hold of the writer, if nobody wants it
	extraFree = 3  // segments beyond the reserve that are kept for the writers
)

// Segments says what TendSegments found.
type Segments struct {
	Did      bool // something, so that it is worth asking again
	WantSync bool // one would free room that will soon be wanted
	Blocked  bool // nothing can be cleaned before that
}

// TendSegments frees, deletes, creates or prepares a segment. With rushed, so much is being
// written that the free segments will be wanted again. The caller has no lock.
func (r *Reclaimer) TendSegments(rushed bool) (s Segments, n need.Need) {
	_ = r.pool.DeleteReleased() // or the next call does
	u, reserve, unit := r.logs.Usage(), int64(r.budget.Reserve()), r.pool.Unit()
	dead := max(u.TotalSpan()-r.store.Counts().Live, 0)
	most := int(2*reserve + extraFree + dead/unit)
	if rushed || r.budget.Writers() > 1 { // those outlast a pause, and a new file costs far more than a kept one
		most = segment.MaxSlots
	}
	s.Did, n = r.logs.Recycle()
	if s.Did || n != nil {
		return s, n
	}
	s.Did = r.pool.Trim(int(reserve), most)
	if s.Did {
		return s, nil
	}
	s.WantSync = u.AwaitsSync && (u.Retired >= deadFloor || r.budget.Short()+u.Retired > 0)
	s.Blocked = u.AwaitsSync && u.Free < reserve*unit && u.Capacity-u.Bytes < unit
	if !s.Blocked && unit >= wakeFromSegment && r.logs.Busy() {
		ahead := reserve + int64(r.budget.Writers())
		s.Did = r.prefault() || u.Free < ahead*unit && r.pool.CanGrow() && r.pool.Grow() == nil
	}
	return s, nil
}

// prefault takes the page faults of a free segment that is soon to be written, and reports whether there were any to take.
func (r *Reclaimer) prefault() bool {
	free := r.pool.Free()
	for _, s := range free[:min(len(free), r.budget.Writers())] {
		if s.Warm() && !s.Dirty() && !s.Broken() && s.Hold() {
			defer s.Drop()
			return s.Prefault() == nil
		}
	}
	return false
}

// A Tidying is one round of the background's work under a writer.
type Tidying struct {
	*Reclaimer
	clean bool           // a step of cleaning is worth it
	tail  *logs.TailInfo // for that
	any   bool           // segment will do
	More  bool           // it is worth another round
}

// NewTidying returns nil if there is nothing to do. Most of the time that is so, and it takes no writer to learn it.
func (r *Reclaimer) NewTidying(rushed, blocked bool) *Tidying {
	t, counts := &Tidying{Reclaimer: r}, r.store.Counts()
	t.tail, t.clean = r.untidy(counts.Live, rushed)
	t.clean, t.any = t.clean && !blocked, t.tail == nil
	if !t.clean && !r.HasOrphans() && r.tablesSuit(counts) {
		return nil
	}
	return t
}

func (r *Reclaimer) tablesSuit(c store.Counts) bool {
	return r.budget.Tables.Suit(c.Entries, c.Deadlines)
}

// Step does the most pressing work.
func (t *Tidying) Step(w *Worker) (n need.Need, err error) {
	t.More, n, err = t.budget.Tables.Tend(w.Writer, 0, 0)
	if t.More || err != nil {
		return n, err
	}
	t.More = t.HasOrphans()
	if t.More {
		n, err = t.FindOrphans(w)
		if _, turn := n.(need.Turn); turn {
			n = nil
		}
		return n, err
	}
	t.More = t.clean
	if !t.More {
		return nil, nil
	}
	if t.tail != nil {
		t.tail = t.stillThere(w)
	}
	if t.tail != nil || t.any {
		n = t.Clean(w, t.tail, true)
	}
	for i := 1; i < tidySteps && n == nil && w.cleaning.underway() && !w.Wanted(); i++ {
		n = t.Clean(w, nil, true)
	}
	t.More, n = stuckOr(n)
	return n, nil
}

// Clean does one step of the cleaner that evicts nothing: at a tail, or with nil at the one that it
// chooses. An urgent step takes the oldest segment, even if it must wait for another writer there.
func (r *Reclaimer) Clean(w *Worker, tail *logs.TailInfo, urgent bool) (n need.Need) {
	if tail != nil {
		_, n = r.cleaner.clean(w, tail)
	} else {
		_, n = r.cleaner.step(w, job{mode: compactOnly, urgent: urgent})
	}
	return n
}

// stillThere returns the tail as it is now, unless its segment has been retired.
func (t *Tidying) stillThere(w *Worker) *logs.TailInfo {
	tails := t.cleaner.tails(w)
	if i := slices.IndexFunc(tails, func(now logs.TailInfo) bool { return now.Nonce == t.tail.Nonce }); i >= 0 {
		return new(tails[i])
	}
	return nil
}

// untidy reports whether a step of cleaning is worth it, and returns the segment for it, or nil if any will do.
func (r *Reclaimer) untidy(live int64, rushed bool) (tail *logs.TailInfo, worth bool) {
	u, tails, unit := r.logs.Usage(), r.logs.Tails(nil), r.pool.Unit()
	for i, t := range tails {
		if !t.Open && r.store.Usage(t.Segment).Entries == 0 {
			return &tails[i], true
		}
	}
	// Moving must not have to evict.
	if r.logs.Spare()-(u.Retired-u.Blocked) < int64(r.budget.RemovalReserve())*unit {
		return nil, false
	}
	for i, t := range tails {
		// What a quiet writer has left, and what is left of a cache that was much larger.
		blocks := t.Blocking && u.Blocked > max(deadFloor, 2*int64(1+r.logs.ExtraLogs())*unit)
		if blocks || u.DiskFull == nil && t.Segment.Size() > 8*r.pool.WantedSize() {
			return &tails[i], true
		}
	}
	dead := u.TotalSpan() - live
	// With every core writing, it would only hold one of them up.
	idleCore := !rushed || r.budget.Writers() == 1
	tight := r.logs.Guarded() && r.budget.Short() > -unit && dead >= u.Capacity/(budget.CompactFrom/2)
	return nil, idleCore && sparse(dead, live, unit) || tight
}
