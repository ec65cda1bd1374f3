package write

import (
	"context"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/expire"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/errs"
	"github.com/thermos-cache/thermos/internal/reclaim"
	"github.com/thermos-cache/thermos/internal/store"
)

// An edit removes a key's entry, or gives it another deadline.
type edit struct {
	driver    *Driver
	name      string
	key       store.Key
	unchanged *store.Watch
	remove    bool
	deadline  expire.Deadline
	cond      expire.Cond
	changed   bool // a key that existed
}

// Delete removes a key, and reports whether it was there. It works in a full cache, and evicts nothing.
func (d *Driver) Delete(ctx context.Context, key string, unchanged *store.Watch) (deleted bool, err error) {
	return d.edit(ctx, &edit{name: key, remove: true, unchanged: unchanged})
}

// SetDeadline gives a key another deadline, or deletes it if that has passed.
func (d *Driver) SetDeadline(key string, deadline expire.Deadline, cond expire.Cond) (changed bool, err error) {
	return d.edit(context.Background(), &edit{name: key, remove: deadline.Passed(d.clock.Now()), deadline: deadline, cond: cond})
}

func (d *Driver) edit(ctx context.Context, e *edit) (changed bool, err error) {
	if err := d.Writable(); err != nil {
		return false, err
	}
	e.driver, e.key = d, d.store.Key(e.name)
	d.store.PrefetchWrite(e.key.Hash, 0)
	d.clock.Begin()
	err = d.run(ctx, d.own(), e.attempt)
	return e.changed, err
}

func (e *edit) attempt(w *reclaim.Worker) (n need.Need, err error) {
	n = w.With(e.key.Hash, func(tx store.Tx) need.Need {
		var old store.Entry
		if n := tx.Find(e.key, e.name, &old, true); n != nil {
			return n
		}
		if e.unchanged.Broken() {
			err = errs.ErrChanged
			return nil
		}
		return e.commit(w, tx, &old)
	})
	return n, err
}

func (e *edit) commit(w *reclaim.Worker, tx store.Tx, old *store.Entry) need.Need {
	var now int64
	status := old.Status(e.driver.clock, &now)
	allowed := status == store.Live && e.cond.Allows(old.Deadline(), e.deadline)
	switch {
	case e.remove && (allowed || status != store.Live):
		return e.delete(w, tx, old, status)
	case allowed:
		return e.rewrite(w, tx, old)
	case status == store.Expired:
		return unlessRoom(tx.RemoveLogged(old, entry.Expired, e.driver.budget.RemovalReserve())) // or the active expiry does
	}
	return nil
}

func (e *edit) delete(w *reclaim.Worker, tx store.Tx, old *store.Entry, status store.Status) need.Need {
	if status != store.Absent {
		req, cause := reclaim.Request{Class: old.Class(), Bytes: store.TombstoneSize, Removal: true}, entry.Deleted
		if status == store.Expired {
			cause = entry.Expired
		}
		if n := e.driver.room.Admit(w, &req); n != nil {
			return n
		}
		if n := tx.Remove(old, cause, true); n != nil {
			return n
		}
		w.Removed()
	}
	tx.Tell(e.name, store.Deleted) // a load that is under way must not store, even after a miss
	e.changed = status == store.Live
	return nil
}

func (e *edit) rewrite(w *reclaim.Worker, tx store.Tx, old *store.Entry) need.Need {
	room, had := e.driver.room, old.Deadline() != expire.None
	if n := tx.SyncBeforeCopy(old, had); n != nil {
		return n
	}
	cost := segment.CostOf(len(old.Record.Key())+len(old.Record.Value()), e.deadline != expire.None)
	req := reclaim.Request{Hash: e.key.Hash, Class: old.Class(), Bytes: cost}
	if !had && e.deadline != expire.None {
		req.Deadlines = 1
	}
	if n := room.Admit(w, &req); n != nil {
		return n
	}
	tx.SetDeadline(old, e.deadline, room.Rewritten(old))
	tx.Tell(e.name, store.NewDeadline)
	room.Wrote(w, e.key.Hash, cost)
	e.changed = true
	return nil
}

// A Watch tells whether its key has been written since it was made.
type Watch = store.Watch

// Watch starts to watch a key for writes and removals. With deadline, a change of that fails a conditional write too.
func (d *Driver) Watch(key string, deadline bool) (*Watch, error) {
	if d.store.Closed() {
		return nil, errs.ErrClosed
	}
	return d.store.Watch(key, deadline), nil
}
