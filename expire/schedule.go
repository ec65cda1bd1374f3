package expire

import (
	"sync/atomic"

	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/sys/grace"
)

// An Item says that some entry with this hash has this deadline.
type Item struct {
	Hash     index.Hash
	Deadline Deadline
}

// A Schedule holds an Item for each entry with a deadline, off the Go heap.
//
// The items are in a second index, like Redis's table of expires, so sampling is
// quick however few they are. Over it lies a tree that says where the earliest are.
// Where Redis samples in the hope of meeting expired keys, the tree leads to them,
// and its root says when there are none.
//
// As for an index.Index, the caller holds the lock of the hashes that it changes or
// scans, and counts the items. Due, Resize and MoveTo exclude each other.
type Schedule struct {
	items   *index.Index
	tree    atomic.Pointer[tree]
	readers *grace.Readers
	visits  uint32
}

// NewSchedule returns an empty schedule.
func NewSchedule(readers *grace.Readers) (*Schedule, error) {
	// Whoever scans it without a lock takes what it finds as a hint, so nobody watches this epoch.
	items, err := index.New(readers, new(grace.Epoch))
	if err != nil {
		return nil, err
	}
	s := &Schedule{items: items, readers: readers}
	if _, err := s.replaceTree(minLeaves); err != nil {
		items.Close()
		return nil, err
	}
	return s, nil
}

// An item's deadline is split over an entry's ref, which may not be zero, and its header.
func itemOf(s index.Slot) Item {
	return Item{s.Hash(), Deadline(s.Ref()-1)<<32 | Deadline(s.Header())}
}

func (s *Schedule) replaceTree(leaves int) (old *tree, err error) {
	t, err := newTree(leaves)
	if err != nil {
		return nil, err
	}
	return s.tree.Swap(t), nil
}

func (s *Schedule) retire(t *tree) {
	t.region.Discard(0, len(t.region.Bytes()))
	s.readers.Defer(t.region.Free)
}

// Reset empties the schedule, and gives it a table of size bytes. It needs every lock.
func (s *Schedule) Reset(size int64) error {
	if err := s.items.Reset(size); err != nil {
		return err
	}
	old, err := s.replaceTree(leavesFor(size))
	if err == nil {
		s.retire(old)
	}
	return err
}

// Close gives the memory up.
func (s *Schedule) Close() {
	s.items.Close()
	s.retire(s.tree.Load())
}

// Prefetch starts loading what Add and Remove use for this hash.
func (s *Schedule) Prefetch(h index.Hash) { s.items.PrefetchWrite(h) }

// PrefetchRange starts loading what Scan would look at first.
func (s *Schedule) PrefetchRange(from, to index.Cursor) { s.items.PrefetchRange(from, to) }

// Add adds an item.
func (s *Schedule) Add(it Item) {
	s.items.Insert(it.Hash, index.Ref(uint64(it.Deadline)>>32+1), index.Header(it.Deadline))
	// Either Due sees the item, or this sees that Due has cleared the leaf. The barrier
	// keeps the item's store ahead of the leaf's load.
	var barrier atomic.Uint32
	barrier.Add(1)
	for done := (*tree)(nil); done != s.tree.Load(); {
		done = s.tree.Load()
		done.lower(done.leaf(it.Hash), it.Deadline)
	}
}

// Remove takes one such item out, and reports whether there was one. It leaves the
// tree as it is: a leaf that turns out to be too early is put right when it is visited.
func (s *Schedule) Remove(it Item) bool {
	slot := s.find(it)
	if slot.Found() {
		s.items.Remove(slot)
	}
	return slot.Found()
}

// Has reports whether there is such an item.
func (s *Schedule) Has(it Item) bool { return s.find(it).Found() }

func (s *Schedule) find(it Item) index.Slot {
	slot := s.items.First(it.Hash)
	for slot.Found() && itemOf(slot) != it {
		slot = s.items.Next(slot)
	}
	return slot
}

// Earliest returns a time before which no item is due, or None if there is none.
func (s *Schedule) Earliest() Deadline {
	if earliest := s.tree.Load().at(1); earliest != never {
		return earliest
	}
	return None
}

// Due appends items that have expired at now, as many as dst has capacity for. It visits
// one leaf, and may find none there; Earliest says whether to ask again. It holds no
// lock of hashes, so an item may have gone by the time that the caller looks.
func (s *Schedule) Due(dst []Item, now int64) []Item {
	t := s.tree.Load()
	if !t.at(1).Passed(now) {
		return dst
	}
	s.visits++
	leaf := t.descend(s.visits, now)
	t.clear(leaf)
	from, to := t.hashes(leaf)
	bound := never
	s.Scan(from, to, func(it Item) {
		// What is handed out still counts, in case the caller cannot remove it.
		bound = min(bound, it.Deadline)
		if it.Deadline.Passed(now) && len(dst) < cap(dst) {
			dst = append(dst, it)
		}
	})
	t.settle(leaf, bound)
	return dst
}

// Scan calls fn for each item whose hash is in [from, to).
func (s *Schedule) Scan(from, to index.Cursor, fn func(Item)) {
	s.items.Scan(from, to, func(slot index.Slot) { fn(itemOf(slot)) })
}

// The schedule is sized as an index is; see index.Index for these methods.

// Bytes returns the memory that the schedule takes.
func (s *Schedule) Bytes() int64 { return s.items.Bytes() + s.tree.Load().bytes() }

// Capacity returns the items at which the table would be full.
func (s *Schedule) Capacity() int { return s.items.Capacity() }

// Holds reports whether the schedule may have so many items.
func (s *Schedule) Holds(items int) bool { return s.items.Holds(items) }

// Suits reports whether the schedule has the right size for so many items, and is not resizing.
func (s *Schedule) Suits(items int) bool { return s.items.Suits(items) }

// Peak returns what Bytes would be during a resize to size.
func (s *Schedule) Peak(size int64) int64 {
	return s.items.Peak(size) + max(int64(leavesFor(size))*bytesPerLeaf, s.tree.Load().bytes())
}

// BytesWith returns the memory that a schedule with a table of size bytes takes.
func BytesWith(size int64) int64 { return size + int64(leavesFor(size)*bytesPerLeaf) }

// Size returns the bytes of the table.
func (s *Schedule) Size() int64 { return s.items.Size() }

// AllowHuge lets a large table use huge pages.
func (s *Schedule) AllowHuge(allow bool) { s.items.AllowHuge(allow) }

// Resize starts moving the items to a table of size bytes.
func (s *Schedule) Resize(size int64) error {
	if leaves := leavesFor(size); leaves != s.tree.Load().leaves() {
		old, err := s.replaceTree(leaves)
		if err != nil {
			return err
		}
		s.tree.Load().inherit(old)
		s.retire(old)
	}
	return s.items.Resize(size)
}

// Moved returns the cursor that a resize has reached, or index.End.
func (s *Schedule) Moved() index.Cursor { return s.items.Moved() }

// MoveTo takes a resize on to a cursor.
func (s *Schedule) MoveTo(to index.Cursor) { s.items.MoveTo(to) }
