package lookup

import (
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/store"
	"github.com/thermos-cache/thermos/internal/sys/grace"
)

// The first phase of a Get settles a short key that is absent, or whose value lies in a warm record as it
// was given. All else is left to attempt, as if nothing had been tried. Having no query to fill makes
// such a Get an eighth quicker.

// attemptPlain returns a hit, a miss, or again.
func (r *Reader) attemptPlain(dst []byte, key string, mode Mode, attrs *Attrs) (out []byte, f finding) {
	s := r.store
	if !store.IsShort(key) || r.view {
		return nil, again
	}
	h := s.Hash(key)
	s.PrefetchBucket(h)
	*attrs = Attrs{Hash: h, Now: r.clock.Begin()}
	p := r.enter()
	defer r.leave(&p)
	began := r.epoch.Begin()
	if s.Closed() || !s.Ready(h) {
		p.returned = true
		return nil, again
	}
	slot := s.First(h)
	if slot.Found() && s.MostlyExpiring() && attrs.Now == 0 { // reading the clock fills the time that the record takes to arrive
		s.Prefetch(slot)
		attrs.Now = r.clock.Now()
	}
	out, f = r.readPlain(dst, key, slot, attrs)
	outcome := grace.Miss
	switch {
	case f == again || !r.epoch.Holds(began):
		f, outcome = again, grace.Neither
	case f == hit:
		outcome = grace.Hit
		r.touch(slot, mode)
	}
	if mode == Counted {
		p.outcome = outcome
	}
	p.returned = true
	return out, f
}

// readPlain looks at the first index entry with the key's hash. What it finds counts if the epoch then holds.
func (r *Reader) readPlain(dst []byte, key string, slot index.Slot, attrs *Attrs) ([]byte, finding) {
	if !slot.Found() {
		return nil, miss
	}
	seg, off := r.store.Locate(slot)
	if seg == nil || !seg.Warm() {
		return nil, again
	}
	seg.Prefetch(off, r.store.Typical())
	e := store.Entry{Record: seg.Peek(off)}
	if e.Record.Flags()&^segment.Expires != segment.Entry || !e.Tag().Plain() || string(e.Record.Key()) != key ||
		e.Status(r.clock, &attrs.Now) != store.Live {
		return nil, again
	}
	attrs.Type, attrs.Deadline = e.Tag().Type(), e.Deadline()
	out, sound := seg.AppendValue(dst, e.Record, off)
	if !sound {
		return nil, again
	}
	return out, hit
}
