package store

import (
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/expire"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/entry"
)

// A Placed is a record that is in a log and not yet in the index.
type Placed struct {
	Segment  *segment.Segment
	Offset   int
	Cost     int
	Deadline expire.Deadline
	Header   index.Header
}

// discharge comes before the index changes. So once the cleaner has found no entry for
// any record of a segment, its usage shows only those that damage hides.
func (tx Tx) discharge(slot index.Slot, seg *segment.Segment, cost int) {
	if t := tx.w.store.tally.Load(); t != nil {
		t.discharge(slot, seg, cost)
	}
	tx.w.charge(seg, -1, -int64(cost))
}

// Link adds an index entry. Both tables must have room.
func (tx Tx) Link(h index.Hash, p *Placed) {
	tx.w.store.index.Insert(h, index.Ref(p.Segment.Loc(p.Offset)), p.Header)
	tx.w.count(entry.Tag(p.Header.Tag()), 1)
	tx.w.charge(p.Segment, 1, int64(p.Cost))
	if p.Deadline != expire.None {
		tx.schedule(h, p.Deadline)
	}
}

// Relink points an entry, whose deadline was old, to a new record. It leaves the old record's chunks.
func (tx Tx) Relink(e *Entry, old expire.Deadline, p *Placed) {
	if was, now := TagOf(e.Slot), entry.Tag(p.Header.Tag()); was != now {
		tx.w.count(was, -1)
		tx.w.count(now, 1)
	}
	tx.w.charge(p.Segment, 1, int64(p.Cost))
	tx.discharge(e.Slot, e.Segment, e.Record.Cost())
	e.Slot.SetHeader(p.Header)
	e.Slot.SetRef(index.Ref(p.Segment.Loc(p.Offset)))
	if old != p.Deadline {
		tx.unschedule(expire.Item{Hash: e.Slot.Hash(), Deadline: old})
		tx.schedule(e.Slot.Hash(), p.Deadline)
	}
}

func (tx Tx) schedule(h index.Hash, d expire.Deadline) {
	if d != expire.None {
		tx.w.store.deadlines.Add(expire.Item{Hash: h, Deadline: d})
		tx.w.deadlines.Add(1)
	}
}

// unschedule takes an item out of the schedule, if it is there.
func (tx Tx) unschedule(it expire.Item) {
	if it.Deadline != expire.None && tx.w.store.deadlines.Remove(it) {
		tx.w.deadlines.Add(-1)
	}
}

func (tx Tx) unlink(slot index.Slot, seg *segment.Segment, cost int) {
	tx.w.count(TagOf(slot), -1)
	tx.discharge(slot, seg, cost)
	tx.w.store.index.Remove(slot)
}

// Unlink takes an entry out of memory. It logs nothing and leaves its chunks.
func (tx Tx) Unlink(e *Entry) {
	if deadline := e.Deadline(); deadline != expire.None {
		tx.unschedule(expire.Item{Hash: e.Slot.Hash(), Deadline: deadline})
	}
	tx.unlink(e.Slot, e.Segment, e.Record.Cost())
}
