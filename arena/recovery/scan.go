package recovery

import (
	"cmp"
	"errors"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/thermos-cache/thermos/arena/logs"
	"github.com/thermos-cache/thermos/arena/segment"
)

// findHoles returns a log's holes in order: all missing segments and cut files, and
// the damaged records from a position on.
func (rc *Recovery) findHoles(l *logs.Log, from segment.Pos, result *Survey) (holes []hole) {
	ls := &rc.state[l.ID()]
	scans := rc.scan(l.Segments(), from)
	if i := rc.lastRecycled(l); i >= 0 {
		// The owner recycles the oldest first, and it is no damage.
		scans, rc.overtaken = scans[i+1:], true
		if len(scans) == 0 {
			l.DropAll()
			rc.wiped[l.ID().Class()] = true
		} else {
			l.DropBefore(l.Segments()[i].EndPos())
		}
	}
	for i, s := range l.Segments() {
		if cut := s.Pos(s.Mapped()); s.Mapped() < s.End() && cut < from {
			holes = append(holes, hole{cut, min(s.EndPos(), from), s, "the file is cut short"})
		}
		holes = append(holes, scans[i].holes...)
		result.Records += scans[i].records
		ls.runs = append(ls.runs, scans[i].runs...)
		l.Reach(scans[i].latest)
		next := l.Head()
		if i+1 < len(l.Segments()) {
			next = l.Segments()[i+1].PrevEnd()
		}
		if end := s.EndPos(); next > end {
			holes = append(holes, hole{end, next, s, "the segment after this one is missing, or its header is damaged"})
		}
	}
	if ls.openEnded && len(l.Segments()) > 0 {
		holes = append(holes, hole{l.Head(), segment.MaxPos, l.Newest(), "the newest segment, after this one, is missing"})
	}
	if len(holes) > 0 {
		ls.runs = append(ls.runs, rc.savedRuns(l)...)
		slices.SortFunc(ls.runs, func(x, y logs.Run) int { return cmp.Or(cmp.Compare(x.To, y.To), cmp.Compare(x.From, y.From)) })
	}
	return holes
}

// lastRecycled returns the place in a view's log of the newest segment that the owner has given up, or -1.
func (rc *Recovery) lastRecycled(l *logs.Log) int {
	for i, s := range slices.Backward(l.Segments()) {
		recycled := false
		if rc.readOnly {
			rc.table.Guard(func() { recycled = s.Recycled() })
		}
		if recycled {
			return i
		}
	}
	return -1
}

// A scanned is what one segment held.
type scanned struct {
	holes   []hole
	runs    []logs.Run
	records int
	latest  segment.Time
}

// scan verifies segments on all cores.
func (rc *Recovery) scan(segments []*segment.Segment, from segment.Pos) []scanned {
	results := make([]scanned, len(segments))
	first := slices.IndexFunc(segments, func(s *segment.Segment) bool { return s.EndPos() > from })
	if first < 0 {
		return results
	}
	var next atomic.Int64
	var workers sync.WaitGroup
	for range min(runtime.GOMAXPROCS(0), len(segments)-first) {
		workers.Go(func() {
			for i := first + int(next.Add(1)-1); i < len(segments); i = first + int(next.Add(1)-1) {
				s := segments[i]
				rc.pager.Load(s, s.Offset(from))
				for !rc.table.Guard(func() { results[i] = scanSegment(s, from) }) {
				}
			}
		})
	}
	workers.Wait()
	return results
}

func scanSegment(s *segment.Segment, from segment.Pos) (r scanned) {
	const ahead = 768 // bytes
	s.Walk(s.Offset(from), func(off int, record segment.Record) {
		s.Prefetch(off+2*ahead, min(record.Size(), ahead))
		if record.Flags().Kind() < segment.Digest {
			r.records++
		} else if t, ok := record.Time(); ok {
			r.latest = max(r.latest, t)
		} else if d, ok := logs.DecodeDigest(record); ok {
			r.runs = append(r.runs, d)
		}
	}, func(from, to int) {
		reason := "records fail their checksums"
		if to > s.Mapped() {
			reason = "the file is cut short"
		}
		r.holes = append(r.holes, hole{s.Pos(from), s.Pos(to), s, reason})
	})
	return r
}

func (rc *Recovery) savedRuns(l *logs.Log) []logs.Run {
	runs, err := l.SavedRuns()
	rc.err = errors.Join(rc.err, err)
	return runs
}
