package segment

import (
	"encoding/binary"

	"github.com/thermos-cache/thermos/internal/sys/format"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// A Draft is a record to be appended.
type Draft struct {
	Flags    Flags // without Expires, which follows from Deadline
	Tag      uint8
	Deadline int64 // Unix milliseconds, or 0
	Key      string
	Value    []byte
	Sum      Sum // if the caller has it already
}

// A Sum is a draft's checksum. The zero Sum is none.
type Sum struct {
	shape shape
	crc   uint32
}

// Sum computes the checksum of a draft. It needs no lock.
func (t *Table) Sum(d *Draft) Sum {
	s := d.shape().checked(t.seed)
	return Sum{s, format.Extend(d.sumUpToValue(s), d.Value)}
}

func (d *Draft) sumUpToValue(s shape) uint32 {
	var fields [headerSize - sumSize + deadlineSize]byte
	binary.LittleEndian.PutUint64(fields[:], uint64(s))
	binary.LittleEndian.PutUint64(fields[headerSize-sumSize:], uint64(d.Deadline))
	return format.Extend(format.Checksum(fields[:s.keyAt()-sumSize]), mem.Bytes(d.Key))
}

func (d *Draft) shape() shape {
	flags := d.Flags
	if d.Deadline != 0 {
		flags |= Expires
	}
	return shape(flags)<<8 | shape(len(d.Key))<<16 | shape(len(d.Value))<<32 | shape(d.Tag)<<56
}

// Cost returns what Record.Cost will give.
func (d *Draft) Cost() int { return CostOf(len(d.Key)+len(d.Value), d.Deadline != 0) }

// CostOf returns the cost of a record with so many bytes of key and value.
func CostOf(payload int, expires bool) int {
	if expires {
		payload += deadlineSize
	}
	return aligned(headerSize+payload) + HashSize
}

// streamFrom is the bytes from which a value is stored past the processor's cache. Only an
// arena that is larger than such caches has records so long.
const streamFrom = 16 << 10

// encode writes the record at the start of b.
func (d *Draft) encode(b []byte, s shape, salt uint32) {
	header := (*[headerSize]byte)(b)
	binary.LittleEndian.PutUint64(header[sumSize:], uint64(s))
	if d.Deadline != 0 {
		binary.LittleEndian.PutUint64(b[headerSize:], uint64(d.Deadline))
	}
	rest := b[s.keyAt():]
	value, crc := rest[copy(rest, d.Key):], d.Sum.crc
	switch {
	case d.Sum.shape != 0:
		copy(value, d.Value)
	case len(d.Value) < streamFrom:
		crc = format.Copy(d.sumUpToValue(s), value, d.Value)
	default:
		crc = format.Stream(d.sumUpToValue(s), value, d.Value)
	}
	binary.LittleEndian.PutUint32(header[:], crc^salt)
}
