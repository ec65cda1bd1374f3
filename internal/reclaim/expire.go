package reclaim

import (
	"slices"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/expire"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/store"
)

// An expirer removes the entries whose deadlines have passed.
type expirer struct{ *parts }

// round removes a few expired entries, and reports whether it is worth asking again. It asks for
// all their records at once, and needs Room if no removal can be logged yet.
func (x expirer) round(w *Worker) (more bool, n need.Need) {
	earliest, now := w.Earliest(), int64(0)
	if earliest == expire.None || !x.clock.Passed(earliest, &now) {
		return false, nil
	}
	w.due = slices.DeleteFunc(w.due, func(it expire.Item) bool { return !it.Deadline.Passed(now) })
	if len(w.due) == 0 {
		w.due = x.budget.Tables.Due(w.Writer, slices.Grow(w.due, expire.RoundSize)[:0:expire.RoundSize], now)
	}
	if x.budget.Plan().Budgeted {
		x.budget.NoteRemoval(w.Estimate().Live)
	}
	for _, it := range w.due {
		x.store.PrefetchWrite(it.Hash, 0)
	}
	var spans need.Bytes
	for _, it := range w.due {
		spans = x.store.Want(spans, x.store.First(it.Hash))
	}
	if n := spans.OrNil(); n != nil && !w.Unreadable() {
		return false, n
	}
	for len(w.due) > 0 {
		last := len(w.due) - 1
		if n := w.With(w.due[last].Hash, func(tx store.Tx) need.Need { return x.remove(tx, w.due[last]) }); n != nil {
			if more && need.IsRoom(n) {
				break
			}
			return false, n
		}
		w.due, more = w.due[:last], true
	}
	return true, nil
}

func (x expirer) remove(tx store.Tx, it expire.Item) need.Need {
	var e store.Entry
	found, n := tx.Expiring(it, &e)
	if !found {
		return n
	}
	return tx.RemoveLogged(&e, entry.Expired, x.budget.RemovalReserve())
}

// Expire does one round of the active expiry, or a step of the compacting that has to come
// first. It reports whether it is worth asking again.
func (r *Reclaimer) Expire(w *Worker) (more bool, n need.Need) {
	_, n = r.budget.Tables.Pace(w.Writer)
	if n == nil {
		more, n = r.expirer.round(w)
	}
	if !need.IsRoom(n) {
		return more, n
	}
	if u := r.cleaner.survey(w); u.AwaitsSync || !r.cleaner.worthCompacting(w) {
		return false, nil
	}
	return stuckOr(r.Clean(w, nil, true))
}

// stuckOr ends background work that would need room.
func stuckOr(n need.Need) (more bool, _ need.Need) {
	if need.IsRoom(n) {
		return false, nil
	}
	return true, n
}
