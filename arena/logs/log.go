package logs

import (
	"math/bits"

	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/internal/sys/lock"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// A Log is a chain of segments. One writer appends at its head (head.go), and room is
// taken back only at its tail (tail.go). Since the oldest bytes always go first, a
// record outlives everything that it overrules, and a tombstone never needs moving.
type Log struct {
	// The writer's. It changes the first two under the lock of the logs, where others may read them.
	open    *segment.Segment // that takes records; nil if none does
	active  bool             // that is ready for them
	time    mem.Counter
	digests digester
	set     *Set
	id      segment.LogID
	_       [mem.CacheLine]byte

	supplyMu lock.Mutex[lock.Supply]
	tailMu   lock.Mutex[lock.Tail]
	tail     Tail
	_        [mem.CacheLine]byte

	// The lock of the logs guards these.
	segments   []*segment.Segment // Oldest first
	retired    []*segment.Segment // that come before those
	bytes      int64              // of segments
	closed     int64              // bytes that records have taken in those of them that are not open
	waste      int64              // in the same
	end        segment.Pos        // where the log ends, if no segment is open
	synced     segment.Extent     // as the metadata has it
	promised   segment.Pos        // how far a sync, finished or not, has undertaken to cover
	peers      int                // what the newest segment's mark says
	unusable   *segment.Segment   // an open one that the disk has no blocks for
	blocks     []byte             // the place of the digests that are not yet in the log; nil until it is wanted
	blocksFile *disk.Mapping
}

// ID returns the log's name.
func (l *Log) ID() segment.LogID { return l.id }

// Time returns that of the last record.
func (l *Log) Time() segment.Time { return segment.Time(l.time.Load()) }

// The next four are for the holder of the lock of the logs, and for recovery.

// Head returns where the log ends.
func (l *Log) Head() segment.Pos {
	if l.open != nil {
		return l.open.EndPos()
	}
	return l.end
}

// TailPos returns where the records begin that the cleaner has not passed.
func (l *Log) TailPos() segment.Pos {
	if len(l.segments) == 0 {
		return l.Head()
	}
	s := l.segments[0]
	return min(s.Pos(s.Start()), l.Head())
}

// Oldest returns the first segment, retired or not, or nil.
func (l *Log) Oldest() *segment.Segment {
	switch {
	case len(l.retired) > 0:
		return l.retired[0]
	case len(l.segments) > 0:
		return l.segments[0]
	}
	return nil
}

// Newest returns the last segment, retired or not, or nil.
func (l *Log) Newest() *segment.Segment {
	switch {
	case len(l.segments) > 0:
		return l.segments[len(l.segments)-1]
	case len(l.retired) > 0:
		return l.retired[len(l.retired)-1]
	}
	return nil
}

// span returns the bytes of the records not yet cleaned.
func (l *Log) span() int64 {
	if len(l.segments) == 0 {
		return 0
	}
	span := l.closed - (int64(l.segments[0].Start()) - segment.HeaderSize)
	if l.open != nil {
		span += int64(l.open.End()) - segment.HeaderSize
	}
	return span
}

// push makes s the open segment.
func (l *Log) push(s *segment.Segment) {
	l.close()
	l.segments, l.open = append(l.segments, s), s
	l.count(s, 1)
}

func (l *Log) count(s *segment.Segment, n int) {
	l.bytes += int64(n * s.Size())
	l.set.sizes[bits.Len(uint(s.Size()-1))] += int32(n)
}

// close ends the open segment, if there is one.
func (l *Log) close() {
	if s := l.open; s != nil {
		l.open, l.active, l.end, s.Last = nil, false, s.EndPos(), l.Time()
		l.closed += int64(s.End()) - segment.HeaderSize
		l.waste += waste(s)
	}
}

// shift takes the oldest segment out of the log.
func (l *Log) shift() *segment.Segment {
	s := l.segments[0]
	if s == l.open {
		l.close()
	}
	l.segments[0], l.segments = nil, l.segments[1:]
	l.count(s, -1)
	l.closed -= int64(s.End()) - segment.HeaderSize
	l.waste -= waste(s)
	return s
}

// waste returns the bytes of a closed segment that no record has.
func waste(s *segment.Segment) int64 { return int64(s.Size() - s.End() + segment.HeaderSize) }
