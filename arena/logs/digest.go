package logs

import (
	"encoding/binary"

	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// A hole in a log may have held a tombstone or a newer value, and then an older
// value that still validates is outdated. Digests say whose: each lists the hashes
// of a run of 256 records. With one, a hole costs only the keys that it held;
// without, it costs everything older.
//
// A digest is appended to the log one run late, so that one lost page does not
// take both it and its records. The two runs not yet in the log are kept in a
// small mapped file, in blocks like this; a digest record's value is from, to and the hashes.
//
//	0      8    16      20      24
//	| from | to | count | check | 256 hashes of 4 bytes |
const (
	runLength     = 256
	blockHeader   = 24
	blockSize     = blockHeader + runLength*segment.HashSize + 40 // whole cache lines
	runBounds     = 16
	golden        = 0x9e3779b97f4a7c15 // 2^64 divided by the golden ratio: a multiplier that mixes well
	maxDigestSize = segment.RecordHeader + runBounds + runLength*segment.HashSize
)

// A Run is the hashes of the records in [from, to), in order, digests left out.
type Run struct {
	From, To segment.Pos
	Hashes   []byte
}

// A block is a run that is not yet in the log.
type block struct {
	data     []byte
	from, to segment.Pos
	count    int
	sum      uint64
}

func (b *block) reset(seed uint64, at segment.Pos) {
	b.from, b.to, b.count, b.sum = at, at, 0, seed^uint64(at)
	binary.LittleEndian.PutUint64(b.data, uint64(at))
	b.publish()
}

func (b *block) check() uint64 { return (b.sum^uint64(b.to))*golden&^(1<<32-1) | uint64(b.count) }

func (b *block) publish() {
	mem.StoreFence()
	header := (*[blockHeader]byte)(b.data)
	binary.LittleEndian.PutUint64(header[8:], uint64(b.to))
	binary.LittleEndian.PutUint64(header[16:], b.check())
}

func fold(sum uint64, hash uint32) uint64 {
	sum = (sum ^ uint64(hash)) * golden
	return sum ^ sum>>32
}

// decodeBlock reports whether data holds a sound block.
func decodeBlock(data []byte, seed uint64) (block, bool) {
	le := binary.LittleEndian
	b := block{data: data, from: segment.Pos(le.Uint64(data)), to: segment.Pos(le.Uint64(data[8:]))}
	check := le.Uint64(data[16:])
	if uint32(check) > runLength || b.from > b.to {
		return block{}, false
	}
	b.count, b.sum = int(uint32(check)), seed^uint64(b.from)
	for i := range b.count {
		b.sum = fold(b.sum, le.Uint32(data[blockHeader+i*segment.HashSize:]))
	}
	return b, b.check() == check
}

func (b *block) run() Run {
	return Run{b.from, b.to, b.data[blockHeader:][:b.count*segment.HashSize]}
}

// DecodeDigest reads a digest record.
func DecodeDigest(r segment.Record) (Run, bool) {
	v := r.Value()
	if len(v) < runBounds || len(v)%segment.HashSize != 0 {
		return Run{}, false
	}
	return Run{segment.Pos(binary.LittleEndian.Uint64(v)), segment.Pos(binary.LittleEndian.Uint64(v[8:])), v[runBounds:]}, true
}

// A digester is a log's two blocks.
type digester struct{ current, previous block }

func (d *digester) full() bool { return d.current.count == runLength }

// due returns the bytes of the digest that may go before the next record or its stamp.
func (d *digester) due() int {
	if d.current.count >= runLength-1 {
		return maxDigestSize
	}
	return 0
}

func (d *digester) add(hash uint32, end segment.Pos) {
	b := &d.current
	binary.LittleEndian.PutUint32((*[blockSize]byte)(b.data)[blockHeader+uint(b.count)%runLength*segment.HashSize:], hash)
	b.count, b.to, b.sum = b.count+1, end, fold(b.sum, hash)
	b.publish()
}

// appendDigest moves the older block to the log, which has room, and starts a run in it.
func (l *Log) appendDigest() {
	d, seed := &l.digests, l.set.table.Seed()
	if old := &d.previous; old.count > 0 {
		var value [runBounds + runLength*segment.HashSize]byte
		binary.LittleEndian.PutUint64(value[:], uint64(old.from))
		binary.LittleEndian.PutUint64(value[8:], uint64(old.to))
		draft := segment.Draft{Flags: segment.Digest, Value: append(value[:runBounds], old.run().Hashes...)}
		l.open.Append(&draft)
	}
	d.current, d.previous = d.previous, d.current
	d.current.reset(seed, d.previous.to)
}

func blocksIn(data []byte) (first, second []byte) {
	return data[:blockSize], data[blockSize:][:blockSize]
}

func (d *digester) restart(data []byte, seed uint64, head segment.Pos) {
	d.current.data, d.previous.data = blocksIn(data)
	d.current.reset(seed, head)
	d.previous.reset(seed, head)
}
