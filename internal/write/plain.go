package write

import (
	"runtime/debug"

	"github.com/thermos-cache/thermos/internal/reclaim"
	"github.com/thermos-cache/thermos/internal/store"
)

// Most writes have no condition, tell nobody, and find their room ready. The first phase of a Set
// makes those without a call for the driver to keep track of. All else it leaves to the driver, with
// the key as it was.

// plain reports whether the first phase is worth trying.
func (p *put) plain(w *reclaim.Worker) bool {
	return !p.verify && w.HasHeadroom(p.draft.Cost())
}

// runPlain unlocks the writer if it has made the write.
func (d *Driver) runPlain(w *writer, p *put) (done bool) {
	if d.halted.Load() != nil || d.slept.Load() {
		return false
	}
	returned := false
	defer func(panicOnFault bool) {
		debug.SetPanicOnFault(panicOnFault)
		if !returned {
			d.unwind(w, &call{}, recover())
			w.Lock()
		}
	}(debug.SetPanicOnFault(true))
	done = p.attemptPlain(&w.Worker)
	returned = true
	if done {
		w.Unlock()
		d.store.TellFaults()
	}
	return done
}

// attemptPlain reports whether it has made the write.
func (p *put) attemptPlain(w *reclaim.Worker) (done bool) {
	tx, n := w.Begin(p.key.Hash)
	if n != nil {
		return false
	}
	var old store.Entry
	if tx.Find(p.key, p.name, &old, false) == nil {
		var now int64
		cost := p.draft.Cost()
		status, class := old.Status(p.driver.clock, &now), p.class(w, &old, cost)
		done = w.Log(class).Fits(cost, 0)
		if done {
			p.write(w, tx, &old, status, class)
		}
	}
	tx.Unlock()
	return done
}
