package index

import (
	"sync/atomic"

	"github.com/thermos-cache/thermos/internal/sys/grace"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// An Index maps hashes to refs. Several entries may share a hash.
//
// The caller has a lock for each range of hashes, and holds it to change or scan
// that range. It also counts the entries, since a count here would be a cache line
// that all writers store to. First, Next and Prefetch may be called without the lock,
// inside a grace pass; their answer counts only if the epoch held.
type Index struct {
	layout atomic.Pointer[layout]
	_      [mem.CacheLine]byte

	readers   *grace.Readers
	epoch     *grace.Epoch
	huge      atomic.Bool
	discarded int // bytes of the old table that a resize has given back
}

// A layout is the tables in use. Outside a resize, old is nil and moved is End.
type layout struct {
	current, old *table
	moved        atomic.Uint64 // a Cursor: hashes below it are in current
	sizing
}

func settled(t *table) *layout {
	l := &layout{current: t, sizing: sizingOf(t)}
	l.moved.Store(uint64(End))
	return l
}

func (l *layout) table(h Hash) *table {
	if uint64(h) < l.moved.Load() {
		return l.current
	}
	return l.old
}

// New returns an empty index.
func New(readers *grace.Readers, epoch *grace.Epoch) (*Index, error) {
	x := &Index{readers: readers, epoch: epoch}
	return x, x.Reset(minSize)
}

// Reset empties the index, and gives it a table of size bytes. It needs every lock.
func (x *Index) Reset(size int64) error {
	t, err := newTable(size, x.hugeFor(size))
	if err != nil {
		return err
	}
	if old := x.layout.Swap(settled(t)); old != nil {
		x.epoch.Advance()
		x.retire(old.current)
		x.retire(old.old)
	}
	return nil
}

// retire gives a table's memory back now, and its addresses when no reader can be there.
func (x *Index) retire(t *table) {
	if t != nil {
		t.region.Discard(0, int(t.size()))
		x.readers.Defer(t.region.Free)
	}
}

// Close gives the memory up. No reader may start after it.
func (x *Index) Close() {
	l := x.layout.Load()
	x.epoch.Advance()
	x.retire(l.current)
	x.retire(l.old)
}

// Populate takes the page faults of a table that is about to be filled. Another
// goroutine may call it while the writer inserts.
func (x *Index) Populate() {
	t := x.layout.Load().current
	mem.Populate(t.region.Bytes()[:t.size()])
}

// First returns the first entry with hash h.
func (x *Index) First(h Hash) Slot {
	t := x.layout.Load().table(h)
	return t.search(h, t.home(h), allSlots)
}

// Next returns the entry after s with the same hash.
func (x *Index) Next(s Slot) Slot { return x.layout.Load().table(s.hash).next(s) }

// Prefetch starts loading the bucket of h.
func (x *Index) Prefetch(h Hash) {
	mem.PrefetchAddress(x.Address(h))
}

// PrefetchWrite is Prefetch for a writer. It also starts loading the next bucket,
// which a search often reaches.
func (x *Index) PrefetchWrite(h Hash) {
	t := x.layout.Load().table(h)
	mem.PrefetchWrite(&t.buckets[t.home(h)], bucketBytes+1)
}

// PrefetchRange starts loading the first buckets that Scan would look at.
func (x *Index) PrefetchRange(from, to Cursor) {
	const most = 32 // buckets
	t := x.layout.Load().table(Hash(from))
	first := t.home(Hash(from))
	buckets := min(t.home(Hash(to-1))-first+2, most)
	mem.PrefetchSpan(&t.buckets[first], buckets*bucketBytes)
}

// Address returns where the bucket of h is, for prefetching.
func (x *Index) Address(h Hash) uintptr { return x.layout.Load().table(h).address(h) }

// Insert adds an entry. The index must have fewer than Capacity, give or take as many again.
func (x *Index) Insert(h Hash, ref Ref, header Header) {
	x.layout.Load().table(h).insert(h, ref, header)
}

// InsertAlone is Insert for a caller beside whom nobody reads or writes.
func (x *Index) InsertAlone(h Hash, ref Ref, header Header) {
	x.layout.Load().table(h).insertAlone(h, ref, header)
}

// Remove takes an entry out.
func (x *Index) Remove(s Slot) { x.layout.Load().table(s.hash).remove(s) }

// Scan calls fn, which may remove its entry, for each hash in [from, to).
func (x *Index) Scan(from, to Cursor, fn func(Slot)) {
	l := x.layout.Load()
	moved := Cursor(l.moved.Load())
	l.current.scan(from, min(to, moved), fn)
	if l.old != nil {
		l.old.scan(max(from, moved), to, fn)
	}
}
