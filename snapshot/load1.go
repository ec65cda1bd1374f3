package snapshot

import (
	"io"
	"math"

	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/store"
	"github.com/thermos-cache/thermos/internal/sys/format"
)

// A checkpoint of format 1 is frames, as an export is:
//
//	H  seed, the two logs' positions, entries, deadlines, words of the policy's table,
//	   and the bytes of the two hash tables (8 each)
//	S  for each segment: slot (2) log (2) start (4) nonce (8) base (8)
//	P  the policy's state
//	E  entries, D deadlines of the entries before it, T words of the policy's table
//	Z  for each segment of S: its live bytes (8)
const (
	frameHead      kind = 'H'
	frameSegments  kind = 'S'
	framePolicy    kind = 'P'
	frameEntries   kind = 'E'
	frameDeadlines kind = 'D'
	frameTable     kind = 'T'

	headSize1    = 8 * 8
	segmentSize1 = 24
	liveSize1    = 8
)

// readDirectory1 reads the frames up to the entries, and returns them as a directory of one block.
func readDirectory1(r io.Reader, size int64) (*directory, *deframer, error) {
	frames, err := newDeframer(r, format.Checkpoint)
	if err != nil {
		return nil, nil, err
	}
	b, err := frames.expect(frameHead, headSize1)
	if err != nil {
		return nil, nil, err
	} else if len(b) != headSize1 {
		return nil, nil, frames.corrupt("a frame is out of place")
	}
	word := func(i int) uint64 { return le.Uint64(b[8*i:]) }
	// The counts only size tables, and never beyond what the file can hold.
	count := func(i, unit int) int { return int(min(word(i), uint64(size)/uint64(unit))) }
	d := &directory{
		seed: word(0), indexSize: int64(word(6)), scheduleSize: int64(word(7)), words: count(5, wordSize),
		blocks: []block{{counts: store.Counts{Entries: count(3, entrySize), Deadlines: count(4, deadlineSize)}}},
	}
	for id := range segment.Classes {
		d.heads[id].Pos = segment.Pos(word(1 + id))
		if !d.heads[id].Valid() {
			return nil, nil, frames.corrupt("a position is out of range")
		}
	}
	if uint64(d.words) != word(5) {
		d.words = 0
	}
	b, err = frames.expect(frameSegments, segmentSize1)
	if err != nil {
		return nil, nil, err
	}
	for ; len(b) > 0; b = b[segmentSize1:] {
		d.segments = append(d.segments, decodeSegment(b))
	}
	b, err = frames.expect(framePolicy, 1)
	d.policy = append(d.policy, b...)
	return d, frames, err
}

// loadFrames loads the rest.
func (l *loader) loadFrames(frames *deframer, d *directory, table []uint32) error {
	defer populate(l.Exclusive)()
	for {
		k, b, err := frames.next()
		switch {
		case err != nil:
			return err
		case k == frameEntries && l.addEntries(b):
		case k == frameDeadlines && l.addDeadlines(b):
		case k == frameTable:
			decodeWords(table, b)
			table = table[min(len(b)/wordSize, len(table)):]
		case k == frameEnd && len(b) == len(d.segments)*liveSize1:
			for i, s := range d.segments {
				l.slots[s.slot].usage.Live = int64(min(le.Uint64(b[i*liveSize1:]), math.MaxInt32))
			}
			l.finish()
			return nil
		default:
			return frames.corrupt("a frame makes no sense")
		}
	}
}

func verifyFrames(r io.Reader) error {
	frames, err := newDeframer(r, format.Checkpoint)
	for k := kind(0); err == nil && k != frameEnd; {
		k, _, err = frames.next()
	}
	return err
}
