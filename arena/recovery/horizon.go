package recovery

import (
	"github.com/thermos-cache/thermos/arena/logs"
	"github.com/thermos-cache/thermos/arena/segment"
)

// Records that are gone may have overruled records in other logs; segment/order.go says why
// that costs nothing unless damage took them. The code here is recovery's side of it.

// dropUnanchored drops a log whose first segments a power cut has taken. Their Time must
// not become a horizon, since the others' segments before it may hold synced entries.
// Nothing in that log was synced.
func (rc *Recovery) dropUnanchored(l *logs.Log) {
	ls := &rc.state[l.ID()]
	if s := l.Oldest(); s != nil && rc.shared[l.ID().Class()] && ls.trusted != segment.MaxPos && !ls.marked &&
		s.Pos(0) >= ls.trusted && s.Before() > max(l.Synced().Head.Time, ls.saved.Time) {
		rc.table.Report(segment.Fault{File: s.Name(), Reason: "the segments before this one are missing; they were never synced, so the log ends there"})
		l.DropAll()
		rc.moved = true
	}
}

// horizon returns the Time of the last record of a log that is gone, as far as that matters.
func (rc *Recovery) horizon(l *logs.Log) (horizon segment.Time) {
	s := l.Oldest()
	if s != nil {
		horizon = s.Before()
	}
	for _, reached := range [...]segment.Point{l.Synced().Head, rc.state[l.ID()].saved} {
		if s == nil || s.Pos(0) >= reached.Pos {
			horizon = max(horizon, reached.Time)
		}
	}
	return horizon
}

// applyHorizon passes every segment of a class that began before one that is gone had ended.
func (rc *Recovery) applyHorizon(class segment.Class) {
	var horizon segment.Time
	explained := rc.logs.Guarded() && !rc.Clean // where the tails on disk stay behind
	for writer := range segment.MaxWriters {
		l := rc.logs.Log(segment.LogOf(writer, class))
		if h := rc.horizon(l); h > horizon {
			horizon, explained = h, rc.logs.Guarded() && !rc.Clean && (l.Oldest() == nil || rc.state[l.ID()].marked)
		}
		rc.logs.Reach(class, max(l.Time(), l.Synced().Head.Time, rc.state[l.ID()].saved.Time))
	}
	for writer := range segment.MaxWriters {
		l := rc.logs.Log(segment.LogOf(writer, class))
		ls := &rc.state[l.ID()]
		if rc.wiped[class] && len(l.Segments()) > 0 {
			rc.wipe(l)
		}
		for _, s := range l.Segments() {
			if s.Began() >= horizon {
				break
			}
			if s == l.Open() {
				l.Close() // what it took later would be passed too
			}
			if s.EndPos() > ls.passed && !explained && rc.certain() {
				rc.table.Report(segment.Fault{File: s.Name(), Reason: "a lost segment of another log may have overruled its entries, so they are dropped"})
			}
			rc.overtaken = rc.overtaken || rc.Owned && s.EndPos() > ls.passed && !rc.logs.Guarded()
			ls.passed = max(ls.passed, s.EndPos())
		}
	}
}

// wipe drops a whole log. Its last segment is kept for Settle to mark, so that a kill
// among the erasures leaves no log that still counts.
func (rc *Recovery) wipe(l *logs.Log) {
	rc.moved, rc.state[l.ID()].passed = true, l.Head()
	rc.wipedEnds = append(rc.wipedEnds, wipedEnd{l.Newest(), l.Newest().Nonce()})
	l.DropAll()
}

type wipedEnd struct {
	segment *segment.Segment
	nonce   uint64
}

// Passed returns a log's tail, between Survey and Settle. The records before it are shadows.
func (rc *Recovery) Passed(id segment.LogID) segment.Pos {
	if len(rc.logs.Log(id).Segments()) == 0 {
		return segment.MaxPos
	}
	return max(rc.state[id].passed, rc.logs.Log(id).TailPos())
}

// noteOutrun ends the opening of a view. If the owner has recycled a segment while it was
// replayed, older entries in other logs may be outdated: their segments count as recycled too.
func (rc *Recovery) noteOutrun() {
	var horizon [segment.Classes]segment.Time
	for l := range rc.logs.All {
		if i := rc.lastRecycled(l); i >= 0 {
			last := segment.MaxTime
			if i+1 < len(l.Segments()) {
				last = l.Segments()[i].Last
			}
			horizon[l.ID().Class()], rc.overtaken = max(horizon[l.ID().Class()], last), true
		}
	}
	for l := range rc.logs.All {
		for _, s := range l.Segments() {
			s.SetOutrun(s.Began() < horizon[l.ID().Class()])
		}
	}
}
