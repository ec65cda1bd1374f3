package logs

import (
	"slices"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// Getting room at a head takes a few steps, which next chooses. Provide makes those that need
// only memory, under the log's writer. Supply makes those that need the disk, under no such lock.

type step uint8

const (
	stepNone    step = iota // only cleaning can help
	stepDone                // the record fits
	stepResume              // the open segment is an earlier run's, and can be activated
	stepRotate              // the segment can become the open one
	stepRecycle             // a retired segment can be freed
	stepHeader              // the segment is not Markable

	stepPrepare // the segment is not Appendable
	stepBlocks  // the digests have no place
	stepExtend  // the open segment's next pages are not ready
	stepGrow
)

// next returns the next step toward room for so many bytes, or with 0 toward a new segment.
func (l *Log) next(bytes, reserve int) (step, *segment.Segment) {
	set, s := l.set, l.open
	switch {
	case bytes == 0 || s == nil || s == l.unusable || !s.HasRoom(bytes):
		set.noteFull(s)
		if free := set.pool.Next(segment.HeaderSize+bytes, reserve); free != nil {
			return l.nextToOpen(free, stepRotate)
		}
	case !l.active:
		return l.nextToOpen(s, stepResume)
	case !s.Takes(bytes):
		return stepExtend, s
	case set.pool.HasReserve(reserve):
		return stepDone, nil
	}
	switch {
	case set.recyclable() != nil:
		return stepRecycle, nil
	case set.pool.CanGrow():
		return stepGrow, nil
	}
	return stepNone, nil
}

// nextToOpen returns last, unless something must come before s takes records.
func (l *Log) nextToOpen(s *segment.Segment, last step) (step, *segment.Segment) {
	busy := l.set.Busy()
	if !s.Appendable(busy) {
		return stepPrepare, s
	}
	if prev := l.Newest(); prev != nil && !prev.Markable(busy) {
		return stepHeader, prev
	}
	if peer := l.set.unmarkablePeer(l.id.Class(), l.peersWith()); peer != nil {
		return stepHeader, peer
	}
	if l.blocks == nil {
		return stepBlocks, nil
	}
	return last, s
}

// Provide makes a record of size bytes fit, or says what is needed for that: [need.Room] if only cleaning can help.
func (l *Log) Provide(size, reserve int) need.Need {
	if l.Fits(size, reserve) {
		return nil
	}
	l.set.mu.Lock()
	defer l.set.unlock()
	for {
		// Activating the log can make a digest due.
		if done, n := l.advance(l.bytesFor(size), reserve); done || n != nil {
			return n
		}
	}
}

// advance makes one step, if that needs only memory.
func (l *Log) advance(bytes, reserve int) (done bool, n need.Need) {
	switch next, s := l.next(bytes, reserve); next {
	case stepDone:
		return true, nil
	case stepNone:
		return false, need.Room{Class: l.id.Class()}
	case stepResume:
		l.activate(s.EndPos())
	case stepRotate:
		l.rotate(s)
	case stepRecycle:
		return false, l.set.recycle(l.set.recyclable())
	case stepHeader:
		return false, need.Header{Segment: s}
	case stepExtend:
		s.Halt()
		fallthrough
	default:
		return false, need.Segment{Log: l.id, Bytes: bytes, Reserve: reserve}
	}
	return false, nil
}

// Supply meets a [need.Segment]. Callers who come at once share the work.
func (l *Log) Supply(bytes, reserve int) error {
	set := l.set
	l.supplyMu.Lock()
	defer l.supplyMu.Unlock()
	set.mu.Lock()
	next, s := l.next(bytes, reserve)
	held := next == stepPrepare && s.Hold()
	if next == stepExtend {
		s.Pin()
	}
	blocks := l.blocksFile
	set.mu.Unlock()
	if blocks != nil && set.table.Losing.Load() {
		// An append stores its digest there. The file may have been unmapped since, which is an error and no more.
		_ = mem.Load(blocks.Bytes())
	}
	switch {
	case held:
		defer s.Drop()
		return l.prepareAppends(s)
	case next == stepExtend:
		defer s.Unpin()
		return s.Extend(bytes)
	case next == stepBlocks:
		l.mapBlocks()
	case next == stepGrow:
		return set.pool.Grow()
	}
	return nil
}

// prepareAppends does without a segment that the disk has no blocks for, as in a sparse copy.
func (l *Log) prepareAppends(s *segment.Segment) error {
	err := s.PrepareAppends(l.set.Busy())
	if !disk.IsLimit(err) {
		return err
	}
	l.set.pool.Discard(s, err)
	l.set.mu.Lock()
	defer l.set.mu.Unlock()
	if s == l.open {
		l.unusable = s
	}
	return nil
}

// Seal lets the cleaner have the log's only segment. A class keeps one open segment, so that
// the loss of all its files can be told from its being empty. Only the log's writer calls it.
func (l *Log) Seal() (n need.Need) {
	l.set.mu.Lock()
	defer l.set.unlock()
	for n == nil && len(l.segments) == 1 && !l.cleanable() {
		if l.othersOpen() {
			l.close()
			l.dropBlocks(true)
		} else {
			_, n = l.advance(0, 0)
		}
	}
	return n
}

// Sealable reports whether Seal can do without cleaning. Anyone may ask.
func (l *Log) Sealable() bool {
	l.set.mu.Lock()
	defer l.set.mu.Unlock()
	next, _ := l.next(0, 0)
	return len(l.segments) != 1 || l.othersOpen() || next != stepNone
}

func (l *Log) othersOpen() bool {
	return slices.ContainsFunc(l.set.present, func(other *Log) bool {
		return other != l && other.id.Class() == l.id.Class() && other.open != nil
	})
}

// unmarkablePeer returns a segment that keeps markPeers from being called now, or nil.
func (set *Set) unmarkablePeer(c segment.Class, n int) *segment.Segment {
	for _, l := range set.present {
		if l.id.Class() == c && l.peers != n && !l.Newest().Markable(set.Busy()) {
			return l.Newest()
		}
	}
	return nil
}

// markPeers tells each log of a class how many there are. If all segments of one are
// then lost, recovery knows that some records of the others may be outdated.
func (set *Set) markPeers(c segment.Class, n int) {
	for _, l := range set.present {
		if l.id.Class() == c && l.peers != n {
			l.Newest().MarkPeers(n)
			l.peers = n
		}
	}
}
