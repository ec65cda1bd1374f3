package store

import (
	"encoding/binary"

	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/index"
)

// A tombstone has no key, so that its size is fixed. Its value names the record that it ends:
//
//	0      4              11                               12
//	| hash | position (7) | that record's log XOR this one |
const (
	tombstoneValue = 12
	// TombstoneSize is the bytes that a removal appends.
	TombstoneSize = 24

	posBits = 56
)

// A Tombstone is what such a record says.
type Tombstone struct {
	Hash index.Hash
	Log  segment.LogID
	Pos  segment.Pos
}

// TombstoneOf returns the tombstone for an entry in seg.
func TombstoneOf(slot index.Slot, seg *segment.Segment) Tombstone {
	return Tombstone{slot.Hash(), seg.Log(), seg.Pos(segment.Loc(slot.Ref()).Offset())}
}

// DecodeTombstone reads a tombstone of a log.
func DecodeTombstone(log segment.LogID, r segment.Record) (Tombstone, bool) {
	v := r.Value()
	if len(v) != tombstoneValue {
		return Tombstone{}, false
	}
	word := binary.LittleEndian.Uint64(v[4:])
	return Tombstone{index.Hash(binary.LittleEndian.Uint32(v)), log ^ segment.LogID(word>>posBits), segment.Pos(word & (1<<posBits - 1))}, true
}

// AppendTombstone appends a tombstone, for which the writer's log of that class has room.
func (tx Tx) AppendTombstone(t Tombstone) {
	var v [tombstoneValue]byte
	class := t.Log.Class()
	binary.LittleEndian.PutUint32(v[:], uint32(t.Hash))
	binary.LittleEndian.PutUint64(v[4:], uint64(t.Pos)|uint64(t.Log^tx.w.logs[class].ID())<<posBits)
	tx.append(class, t.Hash, &segment.Draft{Flags: segment.Tombstone, Value: v[:]})
}
