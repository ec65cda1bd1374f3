package reclaim

import (
	"slices"

	"github.com/thermos-cache/thermos/arena/logs"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/evict"
	"github.com/thermos-cache/thermos/internal/budget"
)

// The cleaner first chooses a class, and then the oldest segment of any log of that class,
// so that a quiet core keeps no cold entries while a busy one evicts warm ones.

// volatileYield is about the share of the entries with a deadline that the tail gives up.
const volatileYield = 0.2

// choose returns the segment to clean next, or nil if there is none.
func (k *cleaner) choose(w *Worker, p *budget.Plan, u *logs.Usage, judging, urgent bool) *logs.TailInfo {
	tails := k.tails(w)
	if i := slices.IndexFunc(tails, func(t logs.TailInfo) bool { return t.Begun && !t.Empty && (t.Blocking || urgent) }); i >= 0 {
		return oldest(tails, tails[i].Log.Class())
	}
	class := k.chooseClass(w, p, u, judging)
	// A log's two newest segments are the last resort: either may hold the last write.
	var count [segment.Classes]int
	for _, t := range tails {
		count[t.Log.Class()]++
	}
	other := 1 - class
	have, others := u.Segments[class]-count[class], u.Segments[other]-count[other]
	if u.Span[class] == 0 && have < 1 || judging && have < 2 && others > have && !p.Policy.Volatile() {
		class = other
	}
	first := oldest(tails, class)
	switch {
	case first == nil || first.Open && first.Empty && count[class] == 1 && first.Segment.Size() <= k.pool.WantedSize():
		return nil
	case !first.Begun || urgent:
		return first
	case k.logs.Guarded() && u.Available() < int64(k.budget.Reserve())*k.pool.Unit():
		return first // any other frees nothing before this one is done, and would use up the room for that
	}
	// Another writer is at it. One that was written at the same time is as old.
	for i := range tails {
		if t := &tails[i]; t.Log.Class() == class && !t.Begun && !t.Open && t.Began < first.Ended {
			return t
		}
	}
	return first
}

func (k *cleaner) tails(w *Worker) []logs.TailInfo {
	w.cleaning.tails = k.logs.Tails(w.cleaning.tails[:0])
	return w.cleaning.tails
}

func oldest(tails []logs.TailInfo, class segment.Class) *logs.TailInfo {
	if i := slices.IndexFunc(tails, func(t logs.TailInfo) bool { return t.Log.Class() == class }); i >= 0 {
		return &tails[i]
	}
	return nil
}

// chooseClass returns the policy's choice, or the class that frees the most for each byte passed.
func (k *cleaner) chooseClass(w *Worker, p *budget.Plan, u *logs.Usage, judging bool) segment.Class {
	if judging && p.Adaptive {
		k.budget.Ghosts.Fit(w.Estimate().Keys, false)
		if k.budget.Ghosts.Misfit() {
			k.Wake()
		}
		hits, _ := k.store.Arena().Readers.Totals()
		return segment.Class(w.arbiter.Next(evict.Load{Bytes: u.Logs, Capacity: min(u.Capacity, p.Target), Hits: hits}))
	}
	var gain, yield [segment.Classes]float64
	for class, live := range k.store.Live() {
		gain[class] = float64(u.Span[class] - live)
	}
	switch c := w.Estimate(); {
	case !judging || u.Span[segment.Probation] == 0:
	case !p.Policy.Volatile():
		return segment.Probation // what another policy has left there
	case w.cleaning.victims.affords():
		expiring := float64(c.Live) * float64(c.Deadlines) / float64(max(c.Keys, 1))
		gain[segment.Probation] += volatileYield * min(expiring, float64(u.Span[segment.Probation]))
	}
	// Less than a segment is no gain yet, however small the class is.
	for class := range yield {
		yield[class] = gain[class] / float64(u.Span[class]+k.pool.Unit())
		if gain[class] < float64(k.pool.Unit()) {
			yield[class] = gain[class] / float64(u.TotalSpan()+k.pool.Unit())
		}
	}
	if yield[segment.Probation] > yield[segment.Main] {
		return segment.Probation
	}
	return segment.Main
}
