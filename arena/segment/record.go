package segment

import (
	"encoding/binary"
)

// A record is written once and never changed. It starts at a multiple of 4 bytes.
//
//	0      4       5       6         8           11    12
//	| sum  | check | flags | key len | value len | tag | deadline? | key | value |
//
// sum is the CRC-32C of everything after it, XORed with a salt made from the
// segment's nonce and the record's offset. So the bytes that a reused segment
// held before, and a page that lands in the wrong place, never validate; and
// moving a record changes only the salt.
//
// check is 8 bits of a keyed hash of the 7 bytes after it. It lets a scan of
// damaged bytes reject nearly every offset without computing a CRC.
//
// The deadline is 8 bytes of Unix milliseconds, present if the flags say so.
const (
	sumSize      = 4
	headerSize   = 12
	deadlineSize = 8
	recordAlign  = 4

	// RecordHeader is the bytes before a record's deadline or key.
	RecordHeader = headerSize
	// HashSize is the bytes that a record takes in a digest.
	HashSize = 4
)

// Flags are a record's kind, in the low three bits, and what else is true of it.
type Flags uint8

// The kinds of record, and the flags of an Entry.
const (
	Entry     Flags = 1 // a key and its value
	Chunk     Flags = 2 // a piece of a large value
	Tombstone Flags = 3 // the end of an earlier Entry in a log of the same class
	Digest    Flags = 4 // the hashes of earlier records; see package logs
	Stamp     Flags = 5 // the Time of the records after it; see order.go

	Expires Flags = 1 << 3 // has a deadline
	Chunked Flags = 1 << 4 // the value describes chunks
	LongKey Flags = 1 << 5 // the key is a fingerprint, and the real one opens the chunks

	kindMask Flags = 7
)

// Kind returns the kind alone.
func (f Flags) Kind() Flags { return f & kindMask }

// Has reports whether any of the flags in g is set.
func (f Flags) Has(g Flags) bool { return f&g != 0 }

// validFlags has a bit for each value that Flags can take.
const validFlags uint64 = 1<<Entry | 1<<(Entry|Expires) |
	1<<(Entry|Chunked) | 1<<(Entry|Chunked|Expires) |
	1<<(Entry|Chunked|LongKey) | 1<<(Entry|Chunked|LongKey|Expires) |
	1<<Chunk | 1<<Tombstone | 1<<Digest | 1<<Stamp

// A shape is bytes 4 to 11 of a record. A Record keeps its own copy, so that
// its bounds hold even if the mapped bytes change under a reader.
type shape uint64

func (s shape) flags() Flags  { return Flags(s >> 8) }
func (s shape) keyLen() int   { return int(uint16(s >> 16)) }
func (s shape) valueLen() int { return int(s >> 32 & (1<<24 - 1)) }
func (s shape) keyAt() int    { return headerSize + int(s.flags()&Expires) } // Expires equals deadlineSize
func (s shape) length() int   { return s.keyAt() + s.keyLen() + s.valueLen() }

// checked returns s with the check byte that belongs to it.
func (s shape) checked(seed uint64) shape {
	return s&^0xff | shape((uint64(s>>8)^seed)*golden>>56)
}

// golden is 2^64 divided by the golden ratio: a multiplier that mixes well.
const golden = 0x9e3779b97f4a7c15

func salt(nonce uint64, off int) uint32 { return uint32((nonce ^ uint64(off)) * golden >> 32) }

func aligned(n int) int { return (n + recordAlign - 1) &^ (recordAlign - 1) }

// A Record is a view of mapped bytes. The zero Record stands for none.
type Record struct {
	raw   []byte
	shape shape
}

// parse returns the record at an offset of the segment's bytes, or of a copy, without verifying its sum.
func (s *Segment) parse(b []byte, off int) Record {
	if off < 0 || off > len(b)-headerSize || s.Broken() {
		return Record{}
	}
	b = b[off:]
	found := shape(binary.LittleEndian.Uint64(b[sumSize:]))
	if found != found.checked(s.seed) || validFlags>>found.flags()&1 == 0 || found.length() > len(b) {
		return Record{}
	}
	return Record{raw: b[:found.length()], shape: found}
}

// Found reports whether r is a record.
func (r Record) Found() bool { return r.shape != 0 }

// Flags returns the kind and flags.
func (r Record) Flags() Flags { return r.shape.flags() }

// Tag returns type<<4 | encoding.
func (r Record) Tag() uint8 { return uint8(r.shape >> 56) }

// Key returns the key's bytes.
func (r Record) Key() []byte { return r.raw[r.shape.keyAt():][:r.shape.keyLen()] }

// Value returns the value's bytes.
func (r Record) Value() []byte {
	return r.raw[len(r.raw)-r.shape.valueLen() : len(r.raw) : len(r.raw)]
}

// Deadline returns Unix milliseconds, or 0 for none.
func (r Record) Deadline() int64 {
	if !r.Flags().Has(Expires) {
		return 0
	}
	return int64(binary.LittleEndian.Uint64(r.raw[headerSize:]))
}

// Align rounds a length down to one that leaves no padding.
func Align(n int) int { return n &^ (recordAlign - 1) }

// Size returns the bytes from this record to the next.
func (r Record) Size() int { return aligned(len(r.raw)) }

// Cost returns the bytes of log that the record takes, with its share of a digest.
func (r Record) Cost() int { return r.Size() + HashSize }

func (r Record) sum() uint32 { return binary.LittleEndian.Uint32(r.raw) }
