package index

import "github.com/thermos-cache/thermos/internal/sys/mem"

// A resize copies the entries to a new table in the order of their hashes, a few
// at each step, and gives the old table's pages back as it passes them. So it
// stalls nobody, and takes little more memory than the larger of the two tables.
//
// The index says what it wants (Suits) well before it needs it (Holds), which
// gives the arena time to make way. One caller at a time starts or steps a resize.

// Loads, in percent of the slots.
const (
	loadShrink = 40
	loadFresh  = 62 // after a resize
	loadGrow   = 78
	loadFull   = 88
)

const (
	minSize    = 8 << 10  // bytes
	sizeStep   = 4 << 10  // bytes
	smallGrain = 64 << 10 // bytes; the largest base page of any platform
	hugeFrom   = 4 << 20  // bytes from which a table asks for huge pages
)

// sizing is the memory and the thresholds of a layout.
type sizing struct {
	shrinkAt, growAt, fullAt, slots int // entries
	bytes                           int64
}

func sizingOf(t *table) sizing {
	at := func(percent uint64) int { return int(t.homes * slots * percent / 100) }
	s := sizing{bytes: t.size(), shrinkAt: at(loadShrink), growAt: at(loadGrow), fullAt: at(loadFull), slots: at(100)}
	if t.size() <= 2*minSize {
		s.shrinkAt = 0
	}
	return s
}

func grainOf(huge bool) int {
	if huge {
		return mem.HugePage
	}
	return smallGrain
}

// SizeFor returns the bytes of a fresh table for so many entries.
func SizeFor(entries int) int64 { return sizeAt(entries, loadFresh) }

// TightSize returns the bytes of the smallest table that so many entries would not make grow.
func TightSize(entries int) int64 { return sizeAt(entries+1, loadGrow-1) }

// Resembling returns the size nearest to size that suits so many entries.
func Resembling(size int64, entries int) int64 {
	return min(max(size/sizeStep*sizeStep, sizeAt(entries, loadFull-1)), SizeFor(entries))
}

// Size returns the bytes of the table, or during a resize of the new one.
func (x *Index) Size() int64 { return x.layout.Load().current.size() }

func sizeAt(entries int, load int64) int64 {
	size := (int64(entries)*100/(load*slots) + spill) * bucketBytes
	return max(minSize, (size+sizeStep-1)/sizeStep*sizeStep)
}

// AllowHuge lets large tables use huge pages, which are faster to read but make
// a resize take 4 MiB more.
func (x *Index) AllowHuge(allow bool) { x.huge.Store(allow) }

func (x *Index) hugeFor(size int64) bool { return x.huge.Load() && size >= hugeFrom }

// Bytes returns the most memory that the index takes until its next resize starts.
func (x *Index) Bytes() int64 { return x.layout.Load().bytes }

// Capacity returns the entries at which every bucket would be full.
func (x *Index) Capacity() int { return x.layout.Load().slots }

// Holds reports whether the index may have so many entries.
func (x *Index) Holds(entries int) bool { return entries <= x.layout.Load().fullAt }

// Suits reports whether the index has the right size for so many entries, and is not resizing.
func (x *Index) Suits(entries int) bool {
	l := x.layout.Load()
	return entries <= l.growAt && entries >= l.shrinkAt && l.old == nil
}

// Peak returns what Bytes would be during a resize to size.
func (x *Index) Peak(size int64) int64 {
	old := x.layout.Load().current
	overlap := int64(old.grain + grainOf(x.hugeFor(size)))
	return min(old.size()+size, max(old.size(), size)+overlap)
}

// Resize starts moving the entries to a table of size bytes. No resize may be under way.
func (x *Index) Resize(size int64) error {
	t, err := newTable(size, x.hugeFor(size))
	if err != nil {
		return err
	}
	before := x.layout.Load()
	l := &layout{current: t, old: before.current, sizing: sizingOf(t)}
	l.bytes, l.fullAt, l.slots = x.Peak(size), min(l.fullAt, before.fullAt), min(l.slots, before.slots)
	x.discarded = 0
	x.layout.Store(l)
	return nil
}

// Moved gives the cursor that a resize has reached, or End if none is under way.
func (x *Index) Moved() Cursor { return Cursor(x.layout.Load().moved.Load()) }

// MoveTo takes a resize on to a cursor. The caller holds the locks from Moved up to there.
func (x *Index) MoveTo(to Cursor) {
	l := x.layout.Load()
	l.old.scan(Cursor(l.moved.Load()), to, func(s Slot) { l.current.insert(s.hash, s.Ref(), s.Header()) })
	// A reader that chose the old table sees entries that no longer change.
	l.moved.Store(uint64(to))
	if to == End {
		x.layout.Store(settled(l.current))
		x.epoch.Advance()
		x.retire(l.old)
		return
	}
	if passed := l.old.home(Hash(to)) * bucketBytes &^ (l.old.grain - 1); passed > x.discarded {
		x.epoch.Advance()
		l.old.region.Discard(x.discarded, passed)
		x.discarded = passed
	}
}
