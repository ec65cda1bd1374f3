package snapshot

import (
	"errors"
	"fmt"
	"io"

	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/store"
	"github.com/thermos-cache/thermos/internal/sys/format"
)

// A checkpoint is the index as of a cut through the logs, less what has ended since.
// Replaying the logs from that cut gives the whole of it.
//
//	0          16          20      24    28
//	| preamble | slot size | slots | CRC | one or two slots, each for a directory | blocks |
//
// A block is the entries of one range of hashes, and can be verified and loaded by itself:
//
//	| entries: hash (4) header (4) location (5) | deadlines: hash (4) deadline (8) | words of the policy's table (4 each) |
//
// A directory says where the blocks are. Of two sound ones, the higher serial counts.
// So a checkpoint is brought up to date by appending the blocks that have changed, and
// then overwriting the older directory.
//
//	| length (4) | serial, seed, bytes of the index and of the schedule, words of the table (8 each) |
//	| log2 of the blocks (1) | logs (1) | segments (2) | bytes of the policy's state (2) |
//	| each log: number (1) position (8) Time (8) |
//	| each segment: slot (2) log (2) start (4) nonce (8) base (8) live bytes (4) entries (4) |
//	| the policy's state |
//	| each block: offset (8) fingerprint (8) entries, keys, markers, deadlines, CRC (4 each) | CRC |
const (
	headerSize   = format.PreambleSize + 12
	entrySize    = 13
	deadlineSize = 12
	wordSize     = 4

	directoryFixed = 4 + 5*8 + 6
	logSize        = 17
	segmentSize    = 32
	blockInfoSize  = 36
	maxDirectory   = 1 << 20
)

type directory struct {
	serial, seed            uint64
	indexSize, scheduleSize int64
	words                   int
	heads                   segment.Cut
	segments                []savedSegment
	policy                  []byte
	blockBits               int
	blocks                  []block
}

// A savedSegment is a segment as the checkpoint knew it.
type savedSegment struct {
	slot  segment.Slot
	log   segment.LogID
	start int
	nonce uint64
	base  segment.Pos
	usage store.Usage
}

type block struct {
	offset int64
	sum    uint64 // of its content, in whatever order
	counts store.Counts
	crc    uint32
}

func (d *directory) hashes(i int) (from, to index.Cursor) {
	width := index.End >> d.blockBits
	return index.Cursor(i) * width, index.Cursor(i+1) * width
}

// wordsOf returns a block's part of the policy's table.
func (d *directory) wordsOf(i int) (from, to int) {
	return int(int64(d.words) * int64(i) >> d.blockBits), int(int64(d.words) * int64(i+1) >> d.blockBits)
}

func (d *directory) blockSize(i int) int64 {
	from, to := d.wordsOf(i)
	c := &d.blocks[i].counts
	return int64(c.Entries)*entrySize + int64(c.Deadlines)*deadlineSize + int64(to-from)*wordSize
}

func (d *directory) encode() []byte {
	b := make([]byte, 4, directoryFixed+len(d.segments)*segmentSize+len(d.policy)+len(d.blocks)*blockInfoSize+256)
	for _, n := range [...]uint64{d.serial, d.seed, uint64(d.indexSize), uint64(d.scheduleSize), uint64(d.words)} {
		b = le.AppendUint64(b, n)
	}
	b = le.AppendUint16(le.AppendUint16(append(b, byte(d.blockBits), 0), uint16(len(d.segments))), uint16(len(d.policy)))
	for id, p := range d.heads {
		if p != (segment.Point{}) {
			b = le.AppendUint64(le.AppendUint64(append(b, byte(id)), uint64(p.Pos)), uint64(p.Time))
			b[directoryFixed-5]++
		}
	}
	for _, s := range d.segments {
		b = le.AppendUint64(b, uint64(s.slot)|uint64(s.log)<<16|uint64(s.start)<<32)
		b = le.AppendUint64(le.AppendUint64(b, s.nonce), uint64(s.base))
		b = le.AppendUint32(le.AppendUint32(b, uint32(max(s.usage.Live, 0))), uint32(s.usage.Entries))
	}
	b = append(b, d.policy...)
	for _, k := range d.blocks {
		b = le.AppendUint64(le.AppendUint64(b, uint64(k.offset)), k.sum)
		for _, n := range [...]int{k.counts.Entries, k.counts.Keys, k.counts.Markers, k.counts.Deadlines} {
			b = le.AppendUint32(b, uint32(n))
		}
		b = le.AppendUint32(b, k.crc)
	}
	le.PutUint32(b, uint32(len(b)+4))
	return format.Seal(b)
}

// decodeDirectory returns nil unless slot begins with a sound directory of a file of size bytes.
func decodeDirectory(slot []byte, size int64) *directory {
	if len(slot) < directoryFixed+4 || le.Uint32(slot) < directoryFixed+4 || le.Uint32(slot) > uint32(len(slot)) ||
		!format.Sealed(slot[:le.Uint32(slot)]) {
		return nil
	}
	b := slot[4 : le.Uint32(slot)-4]
	next := func(n int) (field []byte) {
		field, b = b[:n], b[n:]
		return field
	}
	long := func() uint64 { return le.Uint64(next(8)) }
	// No count may be more than the file has room for, since tables are sized by them.
	count := func() int { return int(min(int64(le.Uint32(next(4))), size, 1<<30)) }
	d := &directory{serial: long(), seed: long(), indexSize: int64(long()), scheduleSize: int64(long())}
	d.words, d.blockBits = int(min(long(), uint64(size), 1<<30)), int(next(1)[0])
	logs, segments, policy := int(next(1)[0]), int(le.Uint16(next(2))), int(le.Uint16(next(2)))
	if d.blockBits > store.RangeBits || len(b) != logs*logSize+segments*segmentSize+policy+blockInfoSize<<d.blockBits {
		return nil
	}
	for range logs {
		id := next(1)[0] % segment.MaxLogs
		d.heads[id] = segment.Point{Pos: segment.Pos(long()), Time: segment.Time(long())}
		if !d.heads[id].Valid() {
			return nil
		}
	}
	for range segments {
		s := decodeSegment(next(segmentSize - 8))
		s.usage.Live, s.usage.Entries = int64(le.Uint32(next(4))), count()
		d.segments = append(d.segments, s)
	}
	d.policy, d.blocks = next(policy), make([]block, 1<<d.blockBits)
	total := int64(0)
	for i := range d.blocks {
		k := &d.blocks[i]
		k.offset, k.sum = int64(long()), long()
		k.counts, k.crc = store.Counts{Entries: count(), Keys: count(), Markers: count(), Deadlines: count()}, le.Uint32(next(4))
		total += d.blockSize(i)
		if k.offset < 0 || k.offset > size-d.blockSize(i) || total > size {
			return nil
		}
	}
	return d
}

func decodeSegment(b []byte) savedSegment {
	return savedSegment{
		slot: segment.Slot(le.Uint16(b) % segment.MaxSlots), log: segment.LogID(b[2] % segment.MaxLogs),
		start: int(le.Uint32(b[4:])), nonce: le.Uint64(b[8:]), base: segment.Pos(le.Uint64(b[16:])),
	}
}

func (d *directory) counts() (c store.Counts) {
	for i := range d.blocks {
		c = c.Plus(d.blocks[i].counts, 1)
	}
	return c
}

// A layout is where a file's directories lie.
type layout struct {
	slotSize, slots int
	newest          int // the slot of the one that counts
}

func (l layout) slotAt(i int) int64 { return headerSize + int64(i)*int64(l.slotSize) }

func (l layout) header() []byte {
	return format.Seal(le.AppendUint32(le.AppendUint32(format.Checkpoint.Preamble(), uint32(l.slotSize)), uint32(l.slots)))
}

func corrupt(what string) error { return fmt.Errorf("%w: %s", format.ErrCorrupt, what) }

func readAt(r io.ReaderAt, b []byte, off int64) error {
	n, err := r.ReadAt(b, off)
	if n == len(b) {
		return nil
	} else if errors.Is(err, io.EOF) {
		return corrupt("it is cut short")
	}
	return err
}

// errFormat1 says that a checkpoint is to be read by load1.go.
var errFormat1 = errors.New("snapshot: format 1")

func readDirectory(r io.ReaderAt, size int64) (d *directory, l layout, err error) {
	var header [headerSize]byte
	if err := readAt(r, header[:], 0); err != nil {
		return nil, l, err
	}
	if err := format.Checkpoint.Check(header[:]); err == nil && format.VersionOf(header[:]) == 1 {
		return nil, l, errFormat1
	} else if errors.Is(err, format.ErrNewer) {
		return nil, l, err
	}
	slotSize, slots := le.Uint32(header[format.PreambleSize:]), le.Uint32(header[format.PreambleSize+4:])
	l.slotSize, l.slots = int(slotSize), int(slots)
	if slotSize > maxDirectory || slots > 2 || string(l.header()) != string(header[:]) {
		return nil, l, corrupt("it does not begin as it should")
	}
	both := make([]byte, l.slots*l.slotSize)
	if err := readAt(r, both, headerSize); err != nil {
		return nil, l, err
	}
	for i := range l.slots {
		if found := decodeDirectory(both[i*l.slotSize:][:l.slotSize], size); found != nil && (d == nil || found.serial > d.serial) {
			d, l.newest = found, i
		}
	}
	if d == nil {
		return nil, l, corrupt("its directory fails its checksum, or it is cut short")
	}
	return d, l, nil
}

// readBlock returns a verified block, in buf if that is large enough.
func (d *directory) readBlock(r io.ReaderAt, i int, buf []byte) ([]byte, error) {
	n := int(d.blockSize(i))
	if cap(buf) < n {
		buf = make([]byte, n, n+n/8)
	}
	if err := readAt(r, buf[:n], d.blocks[i].offset); err != nil {
		return buf, err
	}
	if format.Checksum(buf[:n]) != d.blocks[i].crc {
		return buf, corrupt(fmt.Sprintf("the block at byte %d fails its checksum", d.blocks[i].offset))
	}
	return buf[:n], nil
}
