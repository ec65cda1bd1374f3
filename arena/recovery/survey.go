package recovery

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/thermos-cache/thermos/arena/logs"
	"github.com/thermos-cache/thermos/arena/segment"
)

// A Survey is what recovery must know to replay the logs.
type Survey struct {
	Records  int // that were verified
	Suspects []Suspect
	Untimed  []Stretch
}

// A Suspect is a hash that a lost record was about. An entry with that hash may be
// outdated and must go, unless it lies after the hole in the same log, or in a segment
// that began after the hole had ended.
type Suspect struct {
	Hash   uint32
	Log    segment.LogID
	Before segment.Pos
	Until  segment.Time
}

// A Stretch is records that follow a lost stamp. Their Time is not known, so each is a Suspect.
type Stretch struct {
	Log      segment.LogID
	From, To segment.Pos
	Until    segment.Time
}

// A hole is a stretch of a log that should hold records and does not.
type hole struct {
	from, to segment.Pos
	segment  *segment.Segment // that it is in, or comes after
	reason   string
}

// Survey verifies the logs from a cut on, and gets around each hole in a way that
// brings back nothing outdated. What is left is sound to replay.
//
//   - A hole that digests cover costs the keys that they name: the suspects.
//   - Other damage costs everything older in its class: the tails move past it.
//   - A hole after the last sync may be a power cut's, so the log may also end
//     there. It does in a guarded arena, which must keep what was synced, in a
//     class of several logs, and wherever that loses less.
//
// It may be called again with an earlier cut.
func (rc *Recovery) Survey(from *segment.Cut) (Survey, error) {
	var result Survey
	for l := range rc.logs.All {
		id := l.ID()
		ls := &rc.state[id]
		ls.trusted, ls.cut = max(ls.trusted, from[id].Pos), false
		rc.logs.Pass(from[id].Pos)
		if from[id].Pos > ls.saved.Pos {
			ls.saved = from[id]
		}
		rc.dropUnanchored(l)
		if len(l.Segments()) > 0 {
			rc.surveyLog(l, from[id], &result)
		}
		ls.runs, ls.openEnded = nil, false
	}
	for class := range segment.Class(segment.Classes) {
		rc.applyHorizon(class)
	}
	return result, rc.err
}

func (rc *Recovery) surveyLog(l *logs.Log, from segment.Point, result *Survey) {
	ls := &rc.state[l.ID()]
	for _, h := range rc.findHoles(l, from.Pos, result) {
		if h.to <= l.TailPos() || h.from > l.Head() {
			continue
		}
		if h.to <= from.Pos {
			rc.reportHole(h, "the entries in it are lost")
			continue
		}
		h.from = max(h.from, from.Pos)
		if y := ls.trusted; h.from < y && y < h.to {
			rc.mend(l, hole{h.from, y, h.segment, h.reason}, result)
			h.from = y
		}
		rc.mend(l, h, result)
	}
	if s := l.Newest(); s != nil {
		// A cut has lost track of the stamps before it, and no scan has met those behind the tail.
		if (ls.cut || s.Start() > segment.HeaderSize && !rc.Clean) && !s.Broken() {
			l.Reach(lastStamp(s))
		}
		l.Reach(max(ls.saved.Time, l.Synced().Head.Time))
		s.Last = l.Time()
	}
}

func (rc *Recovery) mend(l *logs.Log, h hole, result *Survey) {
	ls, shared := &rc.state[l.ID()], rc.shared[l.ID().Class()]
	if ls.cut {
		return
	}
	unsynced := h.from >= ls.trusted
	if (!unsynced || !rc.logs.Guarded()) && rc.addSuspects(l, h, result) {
		rc.reportHole(h, "the keys that it held are dropped")
		return
	}
	rc.moved = true
	head := l.Head()
	if unsynced && (rc.logs.Guarded() || shared || h.to >= head || h.from-min(l.TailPos(), h.from) >= head-h.to) {
		rc.reportHole(h, "it was never synced, so the log ends there")
		l.CutAt(h.from)
		ls.cut, ls.passed = true, min(ls.passed, h.from)
		return
	}
	rc.reportHole(h, "nothing says which keys it held, so all older entries of its class are dropped")
	to := h.to
	if shared { // the next segment is the next place whose Time is known
		to = max(to, h.segment.EndPos())
	}
	if to == segment.MaxPos || shared && to >= head {
		l.DropAll()
		rc.logs.Skip(lostGap)
		rc.wiped[l.ID().Class()] = rc.wiped[l.ID().Class()] || head > l.Synced().Head.Pos && ls.trusted == segment.MaxPos || to == segment.MaxPos
	}
	l.DropBefore(min(to, head))
}

// lostGap is how far the logs jump when the end of one is unknown, so that no position is used twice.
const lostGap = 1 << 32

func (rc *Recovery) reportHole(h hole, outcome string) {
	f := segment.Fault{File: h.segment.Name(), Offset: int64(min(h.from-h.segment.Pos(0), segment.Pos(h.segment.Size()))), Reason: h.reason + "; " + outcome}
	if h.to != segment.MaxPos {
		f.Length = int64(h.to - h.from)
	}
	rc.table.Report(f)
}

// addSuspects adds the hashes that a hole may have held, and reports whether digests cover all of it.
func (rc *Recovery) addSuspects(l *logs.Log, h hole, result *Survey) (covered bool) {
	runs, at, stamped := rc.state[l.ID()].runs, h.from, false
	var suspects []Suspect
	first, _ := slices.BinarySearchFunc(runs, at+1, func(r logs.Run, pos segment.Pos) int { return cmp.Compare(r.To, pos) })
	untimed := Stretch{l.ID(), h.to, h.to, segment.MaxTime}
	if i := slices.IndexFunc(l.Segments(), func(s *segment.Segment) bool { return s.Pos(0) >= h.to }); i >= 0 {
		untimed.Until = l.Segments()[i].Before()
	}
	if h.to <= l.Synced().Head.Pos {
		untimed.Until = min(untimed.Until, l.Synced().Head.Time)
	}
	completed := rc.table.Guard(func() {
		for _, r := range runs[first:] {
			if r.From > at || at >= h.to {
				break
			}
			hashes := r.Hashes[min(countRecords(l, r.From, h.from)*segment.HashSize, len(r.Hashes)):]
			hashes = hashes[:max(len(hashes)-countRecords(l, h.to, r.To)*segment.HashSize, 0)]
			for hash := range slices.Chunk(hashes, segment.HashSize) {
				suspects = append(suspects, Suspect{binary.LittleEndian.Uint32(hash), l.ID(), h.from, untimed.Until})
				stamped = stamped || binary.LittleEndian.Uint32(hash) == segment.StampHash
			}
			at = max(at, r.To)
		}
		if stamped && rc.shared[l.ID().Class()] {
			untimed.To = max(nextStamp(h.segment, h.to), h.to)
		}
	})
	if !completed || at < h.to {
		return false
	}
	result.Suspects = append(result.Suspects, suspects...)
	if untimed.To > untimed.From {
		result.Untimed = append(result.Untimed, untimed)
	}
	return true
}

// nextStamp returns the place of the first sound stamp from pos on, or the segment's end.
func nextStamp(s *segment.Segment, pos segment.Pos) segment.Pos {
	found := s.End()
	s.Walk(s.Offset(pos), func(off int, r segment.Record) {
		if _, ok := r.Time(); ok {
			found = min(found, off)
		}
	}, func(_, _ int) {})
	return s.Pos(found)
}

// lastStamp returns the Time of the last sound stamp, even behind the tail, or 0.
func lastStamp(s *segment.Segment) (last segment.Time) {
	s.Walk(segment.HeaderSize, func(_ int, r segment.Record) {
		if t, ok := r.Time(); ok {
			last = max(last, t)
		}
	}, func(_, _ int) {})
	return last
}

// countRecords returns a number of records that the log is sure to have had in
// [from, to). It is exact if they are all still there.
func countRecords(l *logs.Log, from, to segment.Pos) (n int) {
	for _, s := range l.Segments() {
		for off := s.Offset(from); off < s.End() && s.Pos(off) < to; {
			r := s.Load(off)
			if !r.Found() {
				return n
			}
			if r.Flags() != segment.Digest {
				n++
			}
			off += r.Size()
		}
	}
	return n
}
