package store

import (
	"sync/atomic"

	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// Each writer counts what it adds and removes, wherever that lies, so one's counts may be
// negative and only the sums mean anything. A write does not sum them: it goes by an
// estimate, to which each writer adds its changes now and then, as in Linux's percpu_counter.
const (
	reportEvery = 64 // changes

	// MaxUnreported is the most entries of one writer's that another's estimate may lack for long.
	MaxUnreported = 2 * reportEvery
)

// Counts are what a store holds.
type Counts struct {
	Entries   int // of the index
	Keys      int // those that are neither chunks nor markers
	Markers   int
	Deadlines int
	Live      int64 // the cost of their records
}

// Plus returns c with d added, or with a sign of -1 taken off.
func (c Counts) Plus(d Counts, sign int) Counts {
	return Counts{
		c.Entries + sign*d.Entries, c.Keys + sign*d.Keys, c.Markers + sign*d.Markers,
		c.Deadlines + sign*d.Deadlines, c.Live + int64(sign)*d.Live,
	}
}

// Count adds an index entry with this tag, or with -1 takes one off.
func (c *Counts) Count(tag entry.Tag, n int) {
	c.Entries += n
	if tag == entry.MarkerTag {
		c.Markers += n
	} else if tag != entry.ChunkTag {
		c.Keys += n
	}
}

// Usage is the records of one segment that the index points to.
type Usage struct {
	Entries int
	Live    int64
}

// A packed is a Usage in one word, so that it can be summed: entries<<32 + live.
type packed = int64

func pack(entries int, live int64) packed { return int64(entries)<<32 + live }

func unpack(p packed) Usage {
	live := int64(int32(p))
	return Usage{int((p - live) >> 32), live}
}

const usagePage = 256 // slots

// A ledger is one writer's share of the counts.
type ledger struct {
	entries, keys, markers, deadlines mem.Counter
	live                              [segment.Classes]mem.Counter

	changes  int
	reported Counts // its own, as it last added them to the totals
	others   Counts // everyone else's, as it last saw them
	usage    [segment.MaxSlots / usagePage]atomic.Pointer[[usagePage]mem.Counter]
}

type totals struct{ entries, keys, markers, deadlines, live atomic.Int64 }

func (t *totals) reset() {
	for _, n := range [...]*atomic.Int64{&t.entries, &t.keys, &t.markers, &t.deadlines, &t.live} {
		n.Store(0)
	}
}

func (l *ledger) reset() {
	for _, c := range [...]*mem.Counter{&l.entries, &l.keys, &l.markers, &l.deadlines, &l.live[0], &l.live[1]} {
		c.Store(0)
	}
	l.changes, l.reported, l.others = 0, Counts{}, Counts{}
	for i := range l.usage {
		if l.usage[i].Load() != nil {
			l.usage[i].Store(nil)
		}
	}
}

func (l *ledger) own() Counts {
	return Counts{
		int(l.entries.Load()), int(l.keys.Load()), int(l.markers.Load()), int(l.deadlines.Load()),
		l.live[0].Load() + l.live[1].Load(),
	}
}

func (l *ledger) count(tag entry.Tag, n int64) {
	l.entries.Add(n)
	if tag == entry.MarkerTag {
		l.markers.Add(n)
	} else if tag != entry.ChunkTag {
		l.keys.Add(n)
	}
}

// charge counts records in a segment. Its last store is the one that lets the cleaner retire that.
func (w *Writer) charge(seg *segment.Segment, entries int, live int64) {
	w.live[seg.Class()].Add(live)
	slot := seg.Slot()
	page := w.usage[slot/usagePage].Load()
	if page == nil {
		page = new([usagePage]mem.Counter)
		w.usage[slot/usagePage].Store(page)
	}
	page[slot%usagePage].Add(pack(entries, live))
	// A chunk counts for as many small records.
	w.changes += 1 + int(max(live, 0)>>12)
	if w.changes >= reportEvery {
		w.report()
	}
}

func (w *Writer) report() {
	own, t := w.own(), &w.store.totals
	d := own.Plus(w.reported, -1)
	add := func(total *atomic.Int64, n int64) int64 {
		if n == 0 {
			return total.Load()
		}
		return total.Add(n)
	}
	all := Counts{
		int(add(&t.entries, int64(d.Entries))), int(add(&t.keys, int64(d.Keys))), int(add(&t.markers, int64(d.Markers))),
		int(add(&t.deadlines, int64(d.Deadlines))), add(&t.live, d.Live),
	}
	w.changes, w.reported, w.others = 0, own, all.Plus(own, -1)
	w.store.calibrate(all)
}

// Estimate returns the counts, but for what other writers have changed of late.
func (w *Writer) Estimate() Counts { return w.others.Plus(w.own(), 1) }

// Sizes is Estimate for the tables alone.
func (w *Writer) Sizes() (entries, deadlines int) {
	return w.others.Entries + int(w.entries.Load()), w.others.Deadlines + int(w.deadlines.Load())
}

// Recount is Store.Counts, and brings the writer's estimate up to date.
func (w *Writer) Recount() Counts {
	w.report()
	all := w.store.Counts()
	w.others = all.Plus(w.own(), -1)
	return all
}

// Counts sums the writers' counts. It is exact if none is at work.
func (s *Store) Counts() Counts {
	c := s.corrections.own()
	for _, w := range s.writers {
		c = c.Plus(w.own(), 1)
	}
	return Counts{max(c.Entries, 0), max(c.Keys, 0), max(c.Markers, 0), max(c.Deadlines, 0), max(c.Live, 0)}
}

// Live returns the cost of the live records in each class.
func (s *Store) Live() (live [segment.Classes]int64) {
	for _, w := range s.writers {
		live[0], live[1] = live[0]+w.live[0].Load(), live[1]+w.live[1].Load()
	}
	return live
}

// Usage returns a segment's live records. In one that takes no more they only get fewer,
// so none means none.
func (s *Store) Usage(seg *segment.Segment) Usage {
	var sum packed
	for _, w := range s.writers {
		if page := w.usage[seg.Slot()/usagePage].Load(); page != nil {
			sum += page[seg.Slot()%usagePage].Load()
		}
	}
	return unpack(sum)
}

// Adopt counts entries that recovery has put into the tables by itself, apart from their bytes.
func (x Exclusive) Adopt(c Counts) { x.writers[0].add(c) }

func (l *ledger) add(c Counts) {
	l.entries.Add(int64(c.Entries))
	l.keys.Add(int64(c.Keys))
	l.markers.Add(int64(c.Markers))
	l.deadlines.Add(int64(c.Deadlines))
}

// AdoptUsage counts their records in a segment.
func (x Exclusive) AdoptUsage(seg *segment.Segment, u Usage) {
	x.writers[0].charge(seg, u.Entries, u.Live)
}
