package snapshot

import (
	"context"
	"math/bits"

	"github.com/zeebo/xxh3"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/expire"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/store"
	"github.com/thermos-cache/thermos/internal/sys/grace"
)

// stepEntries is about how many entries are copied under one hold of a lock.
const stepEntries = 512

// fingerprint mixes one item of a block. The sum over its items does not depend on
// their order, which a reload or a resize may change.
func (e *encoder) fingerprint(a, b uint64) uint64 {
	const odd1, odd2 = 0x9e3779b97f4a7c15, 0xc2b2ae3d27d4eb4f
	hi, lo := bits.Mul64(a^e.seed, b^odd1)
	hi, lo = bits.Mul64(hi^b^odd2, lo^a^odd1)
	return hi ^ lo
}

// collect puts a block into buf. If it is final, the tally's cursor goes with it.
func (e *encoder) collect(i int, final bool) (k block, err error) {
	e.buf, e.deadlines = e.buf[:0], e.deadlines[:0]
	for from, end := e.hashes(i); from < end; {
		to := min(from+e.step, store.RangeEnd(from))
		err := e.Store.WithRange(context.Background(), index.Hash(from), func(r store.Range) need.Need {
			e.collectRange(r, from, to, &k)
			if final {
				e.tally.Advance(to)
			}
			return nil
		})
		if err != nil {
			return k, err
		}
		from = to
	}
	e.buf = append(e.buf, e.deadlines...)
	words := len(e.buf)
	e.appendWords(e.wordsOf(i))
	k.sum += xxh3.Hash(e.buf[words:])
	return k, nil
}

func (e *encoder) collectRange(r store.Range, from, to index.Cursor, k *block) {
	r.Scan(from, to, func(slot index.Slot) {
		if seg, _ := e.Store.Locate(slot); e.tally.Covers(slot, seg) {
			word := uint64(slot.Hash()) | uint64(slot.Header())<<32
			e.buf = append(le.AppendUint32(le.AppendUint64(e.buf, word), uint32(slot.Ref())), byte(slot.Ref()>>32))
			k.sum += e.fingerprint(word, uint64(slot.Ref()))
			k.counts.Count(entry.Tag(index.Header(word>>32).Tag()), 1)
		}
	})
	r.ScanDeadlines(from, to, func(it expire.Item) {
		e.deadlines = le.AppendUint64(le.AppendUint32(e.deadlines, uint32(it.Hash)), uint64(it.Deadline))
		k.sum += e.fingerprint(^uint64(it.Deadline), uint64(it.Hash)<<32)
		k.counts.Deadlines++
	})
}

// appendWords takes zeros from a table that was replaced meanwhile, which only costs its hints.
func (e *encoder) appendWords(from, to int) {
	defer e.Store.Arena().Readers.Enter().Leave(grace.Neither)
	table := e.Table()
	if len(table) != e.words {
		e.buf = append(e.buf, make([]byte, (to-from)*wordSize)...)
		return
	}
	for _, word := range table[from:to] {
		e.buf = le.AppendUint32(e.buf, word)
	}
}

// split returns the three parts of a block.
func (k *block) split(b []byte) (entries, deadlines, words []byte) {
	first := k.counts.Entries * entrySize
	second := first + k.counts.Deadlines*deadlineSize
	return b[:first], b[first:second], b[second:]
}

func decodeEntry(b []byte) (index.Hash, index.Ref, index.Header) {
	word := le.Uint64(b)
	return index.Hash(word), index.Ref(le.Uint32(b[8:])) | index.Ref(b[12])<<32, index.Header(word >> 32)
}

func decodeDeadline(b []byte) expire.Item {
	return expire.Item{Hash: index.Hash(le.Uint32(b)), Deadline: expire.Deadline(le.Uint64(b[4:]))}
}

func decodeWords(table []uint32, b []byte) {
	for i := range min(len(table), len(b)/wordSize) {
		table[i] = le.Uint32(b[i*wordSize:])
	}
}
