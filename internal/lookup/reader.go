// Package lookup is the one way to read. It takes no lock: it copies what it finds, and then
// checks that the bytes were sound and that no memory changed its meaning meanwhile. If the bytes
// are not in RAM, it fetches them and looks again. It changes nothing but lru fields.
package lookup

import (
	"context"
	"runtime/debug"

	"github.com/thermos-cache/thermos/arena"
	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/evict"
	"github.com/thermos-cache/thermos/expire"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/clock"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/store"
	"github.com/thermos-cache/thermos/internal/sys/grace"
)

// A Reader is safe for concurrent use.
type Reader struct {
	store   *store.Store
	arena   *arena.Arena
	readers *grace.Readers
	epoch   *grace.Epoch
	ranker  *evict.Ranker
	clock   *clock.Clock
	purger  Purger
	view    bool
}

// A Purger removes what a read has found expired or damaged.
type Purger interface {
	// Purge removes a key's entry if it has expired, fails its checksum, or is the broken blob.
	// Without wait, it does so only if nobody is in the way.
	Purge(ctx context.Context, key string, broken store.Blob, wait bool)
}

// New returns the reader of a store.
func New(s *store.Store, ranker *evict.Ranker, clock *clock.Clock, purger Purger) *Reader {
	a := s.Arena()
	return &Reader{store: s, arena: a, readers: a.Readers, epoch: a.Epoch, ranker: ranker, clock: clock, purger: purger, view: a.ReadOnly()}
}

// A Mode says what a read leaves behind.
type Mode uint8

// The modes.
const (
	Counted   Mode = iota // an access, and a hit or a miss
	Uncounted             // an access; the caller calls Count
	Peek                  // neither
	refresh               // the entry is still being read
)

// A Meta is what an entry's record says, apart from an inline value.
type Meta struct {
	Tag      entry.Tag
	Header   index.Header
	Deadline expire.Deadline
	Now      int64 // the Unix milliseconds that Deadline was checked against, or 0 if the clock was not read
	Stored   int   // bytes of log
	inline   int   // bytes of value in the record
	blob     store.Blob
}

func (m *Meta) fill(e *store.Entry) {
	m.Tag, m.Header, m.Deadline, m.Stored = e.Tag(), e.Slot.Header(), e.Deadline(), e.Record.Cost()
	m.inline, m.blob = len(e.Record.Value()), store.Blob{}
	if e.Chunked() {
		m.inline, m.blob, m.Stored = 0, e.Blob(), e.Footprint()
	}
}

// Absent reports whether the entry is a marker for the absence of its key.
func (m *Meta) Absent() bool { return m.Tag == entry.MarkerTag }

func (m *Meta) chunked() bool { return m.blob != store.Blob{} }

// size returns the bytes of the value as it is stored.
func (m *Meta) size() int { return m.inline + m.blob.Len() - m.blob.KeyLen() }

// A query is one search for an entry.
type query struct {
	key   store.Key
	limit int // bytes of the stored value to append
	mode  Mode
	lend  bool          // the value is wanted where it lies, if it can be had there
	copy  *segment.Copy // that was fetched for it

	Meta
	version Version
	need    need.Need
	lent    []byte
	pinned  *segment.Segment // that has those bytes
}

// A finding is what became of an attempt.
type finding uint8

const (
	again finding = iota // memory has changed under it, or has faulted
	hit
	miss
	stale    // a miss, and there is an expired or damaged entry to remove
	recycled // a miss in a view, whose owner has moved or removed the entry
	needy
	closed
)

// A pass is a grace pass inside which mapped pages may fault.
type pass struct {
	*grace.Pass
	panicOnFault bool
	returned     bool
	outcome      grace.Outcome
}

func (r *Reader) enter() pass {
	return pass{Pass: r.readers.Enter(), panicOnFault: debug.SetPanicOnFault(true)}
}

func (r *Reader) leave(p *pass) {
	debug.SetPanicOnFault(p.panicOnFault)
	p.Leave(p.outcome)
	if !p.returned {
		r.arena.Absorb(recover())
	}
}

// attempt looks for a key once.
func (r *Reader) attempt(dst []byte, q *query) (out []byte, f finding) {
	s, h := r.store, q.key.Hash
	s.PrefetchBucket(h)
	q.Now = r.clock.Begin()
	p := r.enter()
	defer r.leave(&p)
	began := r.epoch.Begin()
	switch {
	case s.Closed():
		f = closed
	case !s.Ready(h):
		f, q.need = needy, need.Range(store.RangeOf(h))
	default:
		slot := s.First(h)
		s.Prefetch(slot)
		if s.MostlyExpiring() && q.Now == 0 { // reading the clock fills the time that the record takes to arrive
			q.Now = r.clock.Now()
		}
		out, f = r.search(dst, q, slot, began)
		p.outcome = q.tally(f)
	}
	p.returned = true
	return out, f
}

// tally returns what a finding counts as, unless it is too early to say. A query counts once.
func (q *query) tally(f finding) grace.Outcome {
	switch {
	case q.mode != Counted:
	case f == miss:
		q.mode = Uncounted
		return grace.Miss
	case f == hit && q.whole():
		q.mode = Uncounted
		return grace.Hit
	}
	return grace.Neither
}

// whole reports whether a hit has given the value itself.
func (q *query) whole() bool {
	return q.Tag.Plain() && !q.Absent() && (!q.chunked() || q.pinned != nil)
}

// search goes through the index entries with the key's hash, from the first on.
func (r *Reader) search(dst []byte, q *query, slot index.Slot, began uint32) (out []byte, f finding) {
	s := r.store
	var e store.Entry
	for f = miss; slot.Found(); slot = s.Next(slot) {
		if store.IsChunk(slot) {
			continue
		}
		q.need = s.Peek(slot, &e, q.copy)
		if q.need != nil {
			return dst, needy
		}
		if q.key.Names(e.Record) {
			if out, sound := r.take(dst, q, &e); sound {
				return r.conclude(dst, out, q, &e, began)
			}
		} else if s.Sound(&e) {
			continue
		}
		f = max(f, r.unsound(&e))
	}
	if !r.epoch.Holds(began) {
		return dst, again
	}
	return dst, f
}

func (r *Reader) unsound(e *store.Entry) finding {
	if e.Segment != nil && r.store.Recycled(e.Segment) {
		return recycled
	}
	return stale
}

// take copies what the query wants of the key's record, and reports whether that was sound.
func (r *Reader) take(dst []byte, q *query, e *store.Entry) ([]byte, bool) {
	q.fill(e)
	q.version = Version{uint32(e.Slot.Hash()), uint64(e.Slot.Ref()), e.Segment.Nonce(), int64(q.Deadline)}
	switch {
	case q.lendable():
	case q.limit >= q.inline && !e.Chunked():
		return r.store.AppendSound(dst, e)
	default:
		dst = append(dst, e.Record.Value()[:min(q.inline, q.limit)]...)
	}
	return dst, r.store.Sound(e)
}

// conclude ends a search that has found the key's record.
func (r *Reader) conclude(dst, out []byte, q *query, e *store.Entry, began uint32) ([]byte, finding) {
	expired := e.Status(r.clock, &q.Now) == store.Expired
	if !expired && q.lendable() {
		r.pin(q, e)
	}
	switch {
	case !r.epoch.Holds(began):
		q.unpin()
		return dst, again
	case expired:
		return dst, stale
	}
	r.touch(e.Slot, q.mode)
	return out, hit
}

// touch notes a read. It stores only a change, so a hot entry's cache line stays shared.
func (r *Reader) touch(slot index.Slot, mode Mode) {
	if mode == Peek || r.view {
		return
	}
	old := slot.Header()
	var field uint32
	if mode == refresh {
		field = r.ranker.Refresh(old.LRU())
	} else {
		field = r.ranker.Read(old.LRU())
	}
	if next := old.WithLRU(field); next != old {
		slot.Touch(old, next)
	}
}
