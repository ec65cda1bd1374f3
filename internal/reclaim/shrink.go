package reclaim

import (
	"context"

	"github.com/thermos-cache/thermos/arena/logs"
	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/pool"
	"github.com/thermos-cache/thermos/expire"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/budget"
	"github.com/thermos-cache/thermos/internal/errs"
	"github.com/thermos-cache/thermos/internal/store"
)

// CanShrink refuses settings under which what may not be evicted does not fit. The caller has no lock.
func (r *Reclaimer) CanShrink(next budget.Settings) error {
	if next.Policy.AllKeys() {
		return nil
	}
	fits := func(kept store.Counts) bool {
		// Smaller segments waste more at their ends.
		waste := min(kept.Live/16, next.MaxMemory/pool.FullSize(next.MaxMemory)*logs.FitsAnySegment/4)
		return kept.Live+waste <= budget.Of(next.MaxMemory, next.Policy, kept)
	}
	kept, now := r.store.Counts(), r.clock.Now()
	deadlines := kept.Deadlines
	for cursor := index.ScanCursor(0); !fits(kept); {
		var from, to index.Cursor
		from, to, cursor = cursor.Next(deadlines, store.RangeWidth)
		gone, err := r.weighExpiring(from, to, func(d expire.Deadline) bool { return next.Policy.Volatile() || d.Passed(now) })
		if err != nil {
			return err
		}
		kept = kept.Plus(gone, -1)
		if cursor == 0 && !fits(kept) {
			return errs.Explain(errs.ErrFull, "cannot shrink to %v: %v may not evict %d entries, which take %v and need room to work in; "+
				"delete some, or change the policy", errs.Size(next.MaxMemory), next.Policy.Name(), kept.Keys, errs.Size(kept.Live))
		}
	}
	return nil
}

// weighExpiring counts the entries in a stretch of hashes whose deadlines let them go.
func (r *Reclaimer) weighExpiring(from, to index.Cursor, goes func(expire.Deadline) bool) (gone store.Counts, err error) {
	var blobs []store.Blob
	err = r.store.WithRange(context.Background(), index.Hash(from), func(held store.Range) (n need.Need) {
		var items []expire.Item
		var spans need.Bytes
		held.ScanDeadlines(from, to, func(it expire.Item) {
			if goes(it.Deadline) {
				items, spans = append(items, it), r.store.Want(spans, r.store.First(it.Hash))
			}
		})
		gone, blobs, n = store.Counts{}, nil, spans.OrNil()
		for i := 0; i < len(items) && n == nil; i++ {
			var e store.Entry
			var found bool
			found, n = held.Search(items[i].Hash, &e, func() bool { return e.Deadline() == items[i].Deadline })
			if found {
				gone.Count(e.Tag(), 1)
				gone, blobs = gone.Plus(store.Counts{Deadlines: 1, Live: int64(e.Record.Cost())}, 1), append(blobs, e.Blob())
			}
		}
		return n
	})
	for i := 0; i < len(blobs) && err == nil; i++ {
		var chunks store.Counts
		chunks, _, err = r.store.Weigh(context.Background(), blobs[i])
		gone = gone.Plus(chunks, 1)
	}
	return gone, err
}

// A Shrink brings the cache down to the target of the plan in force. First the policy's victims go,
// until the contents fit. Then the logs are compacted, and their segments given up.
type Shrink struct {
	longWork
	passed   int64 // bytes of log that its own compacting has
	lap      int64 // bytes that had been passed and appended when the present lap began
	laps     int
	supplied bool // the last step needed something, perhaps the free segment that Trim would take
}

// NewShrink returns one that has not begun.
func (r *Reclaimer) NewShrink() *Shrink { return &Shrink{longWork: longWork{Reclaimer: r}} }

// shedSteps is how many victims go in one step, so that writers do not refill the cache as fast.
const shedSteps = 64

// Step needs a Turn while there is more to do.
func (s *Shrink) Step(w *Worker) (need.Need, error) {
	n, err := s.step(w)
	_, turn := n.(need.Turn)
	s.supplied = !turn
	return n, err
}

func (s *Shrink) step(w *Worker) (need.Need, error) {
	b, p, reserve := s.budget, s.budget.Plan(), s.budget.Reserve()
	b.Replan()
	if b.Tables.Resizing() {
		_, n, err := b.Tables.Tend(w.Writer, 0, 0)
		return turnIf(true, n), err
	}
	if freed, n := s.logs.Recycle(); freed || n != nil || !s.supplied && s.pool.Trim(0, reserve) {
		return turnIf(true, n), nil
	}
	sync := s.store.Arena().Syncer.Need()
	u, outside := b.Used()
	// Room for the free segments too, or the first write would have to evict for them.
	missing := max(int64(reserve)*s.pool.Unit()-u.Free, 0)
	if s.pool.Unit() <= p.LargestSegment() && u.Bytes+outside+missing <= p.Target {
		return nil, nil
	}
	counts := w.Recount()
	if b.Left(p, counts) < 0 {
		return s.shedSome(w, p)
	}
	if more, n, err := b.Tables.Tighten(w.Writer); more || err != nil || b.Ghosts.Tighten(counts.Keys) {
		return turnIf(true, n), err
	}
	if u.AwaitsSync && (u.Retired > u.TotalSpan()-counts.Live || u.Available() < 2*s.pool.Unit()) {
		return sync, nil
	}
	return s.compact(w, p, u.Bytes)
}

func (s *Shrink) shedSome(w *Worker, p *budget.Plan) (n need.Need, err error) {
	for i := 0; i < shedSteps && n == nil && err == nil && s.budget.Left(p, w.Estimate()) < 0; i++ {
		freed := w.Freed()
		n, err = s.shed(w, p, &Request{})
		if w.Freed() > freed { // the laps that count are those in which nothing went
			w.Effort = Effort{}
		}
	}
	return turnIf(true, n), err
}

// compact makes the contents smaller after each lap that was not enough: writers keep making
// dead bytes, and the ends of segments may waste more than was reckoned.
func (s *Shrink) compact(w *Worker, p *budget.Plan, bytes int64) (need.Need, error) {
	written, moved := s.store.Appended()
	if total := written + moved + s.passed; !s.budget.Squeezing() || total-s.lap > 2*bytes {
		s.lap = total
		s.laps++
		s.budget.Squeeze()
	}
	if s.laps > hopelessLaps {
		return nil, s.budget.Full()
	}
	var passed int64
	var n need.Need
	if tail := s.oversized(w, p); tail != nil {
		passed, n = s.cleaner.clean(w, tail)
	} else {
		passed, n = s.cleaner.step(w, job{mode: compactOnly, urgent: true})
	}
	s.passed += passed
	return s.after(n)
}

// oversized returns the oldest segment of a class that has one which is too large for a plan.
// It returns nil if there is none, or the writer has another to finish.
func (s *Shrink) oversized(w *Worker, p *budget.Plan) *logs.TailInfo {
	if s.pool.Unit() <= p.LargestSegment() || w.cleaning.underway() {
		return nil
	}
	for _, f := range s.logs.Files() {
		if f.Nonce != 0 && int64(f.Segment.Size()) > p.LargestSegment() {
			return oldest(s.cleaner.tails(w), f.Log.Class())
		}
	}
	return nil
}
