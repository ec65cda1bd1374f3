package write

import (
	"cmp"
	"context"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/expire"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/errs"
	"github.com/thermos-cache/thermos/internal/reclaim"
	"github.com/thermos-cache/thermos/internal/store"
)

// Terms are the deadline and the conditions of a write.
type Terms struct {
	Deadline     expire.Deadline // with KeepDeadline, it is for a key that does not exist
	Unchanged    *store.Watch    // else errs.ErrChanged, which comes before the other two; may be nil
	KeepDeadline bool
	IfAbsent     bool // else errs.ErrExists
	IfPresent    bool // else errs.ErrNotFound
}

// A put is the write of one entry's record.
type put struct {
	driver    *Driver
	name      string
	key       store.Key
	draft     segment.Draft
	terms     Terms
	placement reclaim.Placement
	verify    bool // the old value matters, or a condition does
}

// init also starts the cache misses that depend on the key alone.
func (p *put) init(d *Driver, key string, tag entry.Tag, terms Terms) {
	p.key = d.store.Key(key)
	d.room.Prefetch(p.key.Hash)
	p.driver, p.name, p.terms = d, key, terms
	p.verify = terms.IfAbsent || terms.IfPresent || terms.KeepDeadline || terms.Unchanged != nil || d.listener != nil
	if terms.Deadline != expire.None {
		d.store.PrefetchDeadline(p.key.Hash)
	}
	p.draft.Flags, p.draft.Tag, p.draft.Deadline, p.draft.Key = segment.Entry|p.key.Flags, uint8(tag), int64(terms.Deadline), p.key.ID
	d.clock.Begin()
}

// Set stores a copy of value, compressed if that is due.
func (d *Driver) Set(ctx context.Context, key string, value []byte, t entry.Type, terms Terms) error {
	var p put
	p.init(d, key, entry.TagOf(t, entry.EncodingRaw), terms)
	if !d.inline(key, value) {
		return d.setAny(ctx, &p, value)
	}
	// The checksum fills the time that the bucket takes to arrive.
	p.draft.Value = value
	p.draft.Sum = d.store.Arena().Sum(&p.draft)
	w := d.own()
	if !w.TryLock() {
		d.await(w)
	}
	if p.plain(&w.Worker) && d.runPlain(w, &p) {
		return nil
	}
	return d.runLocked(ctx, w, p.attempt)
}

// inline reports whether a value goes into its record as it is.
func (d *Driver) inline(key string, value []byte) bool {
	above := d.config.CompressAbove
	return d.store.Inline(key, len(value)) && (above <= 0 || len(value) <= above) && !d.store.Arena().ReadOnly()
}

func (d *Driver) setAny(ctx context.Context, p *put, value []byte) error {
	if err := cmp.Or(d.Writable(), d.budget.Plan().CheckSizes(p.name, int64(len(value)))); err != nil {
		return err
	}
	if above := d.config.CompressAbove; above > 0 && len(value) > above {
		scratch := entry.Borrow()
		defer scratch.Return()
		if packed, smaller := entry.Compress(scratch, value); smaller {
			value, p.draft.Tag = packed, uint8(entry.TagOf(entry.Tag(p.draft.Tag).Type(), entry.EncodingS2))
		}
	}
	if !d.store.Inline(p.name, len(value)) {
		return d.setLarge(ctx, p, value)
	}
	p.draft.Value = value
	return d.run(ctx, d.own(), p.attempt)
}

func (p *put) attempt(w *reclaim.Worker) (need.Need, error) {
	tx, n := w.Begin(p.key.Hash)
	if n != nil {
		return n, nil
	}
	var old store.Entry
	status, n, err := p.consider(tx, &old)
	if n == nil && err == nil {
		n = p.commit(w, tx, &old, status)
	}
	tx.Unlock()
	return n, err
}

// consider finds the entry that the write would replace, applies the write's conditions, and
// settles its deadline.
func (p *put) consider(tx store.Tx, old *store.Entry) (store.Status, need.Need, error) {
	t, d := &p.terms, p.driver
	if n := tx.Find(p.key, p.name, old, p.verify); n != nil {
		return 0, n, nil
	}
	var now int64
	status := old.Status(d.clock, &now)
	switch exists := status == store.Live; {
	case t.Unchanged.Broken():
		return 0, nil, errs.ErrChanged
	case exists && t.IfAbsent:
		return 0, nil, errs.ErrExists
	case !exists && t.IfPresent:
		if status == store.Expired {
			_ = tx.RemoveLogged(old, entry.Expired, d.budget.RemovalReserve()) // or the active expiry does
		}
		return 0, nil, errs.ErrNotFound
	case t.KeepDeadline && exists:
		p.setDeadline(old.Deadline())
	case t.KeepDeadline:
		p.setDeadline(t.Deadline)
	}
	return status, nil, nil
}

func (p *put) setDeadline(d expire.Deadline) {
	if p.draft.Deadline != int64(d) {
		p.draft.Deadline, p.draft.Sum = int64(d), segment.Sum{}
	}
}

// class returns where a record goes that stands for so many bytes.
func (p *put) class(w *reclaim.Worker, old *store.Entry, size int) segment.Class {
	if old.Record.Found() {
		return old.Class()
	}
	return p.driver.room.Place(w, &p.placement, p.key.Hash, size, p.draft.Deadline != 0)
}

// commit writes the record, if there is room for it.
func (p *put) commit(w *reclaim.Worker, tx store.Tx, old *store.Entry, status store.Status) need.Need {
	room, cost := p.driver.room, p.draft.Cost()
	req := reclaim.Request{Hash: p.key.Hash, Class: p.class(w, old, cost), Bytes: cost, Growth: int64(cost), Entries: 1}
	if status != store.Absent {
		req.Entries, req.Growth = 0, int64(cost-old.Footprint())
	}
	if p.draft.Deadline != 0 && old.Deadline() == expire.None {
		req.Deadlines = 1
	}
	if n := room.Admit(w, &req); n != nil {
		return n
	}
	p.write(w, tx, old, status, req.Class)
	return nil
}

// write writes a record for which there is room.
func (p *put) write(w *reclaim.Worker, tx store.Tx, old *store.Entry, status store.Status, class segment.Class) {
	room := p.driver.room
	switch status {
	case store.Absent:
		tx.Insert(p.key.Hash, &p.draft, class, room.Fresh(w, &p.placement))
	case store.Expired:
		tx.Overwrite(p.name, old, entry.Expired, &p.draft, room.Fresh(w, &p.placement))
	default:
		tx.Overwrite(p.name, old, entry.Replaced, &p.draft, room.Rewritten(old))
	}
	tx.Tell(p.name, store.Stored)
	w.Writes.Add(1)
	room.Wrote(w, p.key.Hash, p.draft.Cost())
}
