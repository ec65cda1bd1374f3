package segment

import (
	"encoding/binary"
	"slices"

	"github.com/thermos-cache/thermos/internal/sys/format"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// The methods here touch the mapping. Under a lock, ask InRAM or Missing first.

// Peek returns the record at off without verifying its sum, or the zero Record.
func (s *Segment) Peek(off int) Record { return s.parse(s.data, off) }

// Verify reports whether r, which is at off, is as it was written. A reader that
// copies r first and verifies it afterwards has a sound copy.
func (s *Segment) Verify(r Record, off int) bool {
	mem.LoadFence()
	return s.matches(r, off, format.Checksum(r.raw[sumSize:]))
}

func (s *Segment) matches(r Record, off int, crc uint32) bool {
	return crc^salt(s.nonce.Load(), off) == r.sum()
}

// AppendValue appends the value of r, which is at off, and then is Verify. A long value is read only once.
func (s *Segment) AppendValue(dst []byte, r Record, off int) (out []byte, sound bool) {
	const long = 256
	value := r.Value()
	if len(value) < long {
		dst = append(dst, value...)
		mem.LoadFence()
		return dst, s.matches(r, off, format.Checksum(r.raw[sumSize:]))
	}
	out = slices.Grow(dst, len(value))[:len(dst)+len(value)]
	mem.LoadFence()
	sum := format.Copy(format.Checksum(r.raw[sumSize:len(r.raw)-len(value)]), out[len(dst):], value)
	return out, s.matches(r, off, sum)
}

// Load returns the verified record at off, or the zero Record.
func (s *Segment) Load(off int) Record {
	if r := s.Peek(off); r.Found() && s.Verify(r, off) {
		return r
	}
	return Record{}
}

// Prefetch starts loading n bytes at off, which may be past the end.
func (s *Segment) Prefetch(off, n int) { mem.PrefetchIn(s.data, off, n) }

// Recycled reports whether another process, the owner, has given the segment up
// since this one opened it. The owner says so before it overwrites anything.
func (s *Segment) Recycled() bool {
	mem.LoadFence()
	nonce := s.nonce.Load()
	return s.outrun.Load() || !s.Broken() && binary.LittleEndian.Uint64(s.data[nonceAt:]) != nonce &&
		binary.LittleEndian.Uint64(s.data[identitySize+nonceAt:]) != nonce
}

// Resume returns the offset of the first sound record after off, or the end.
func (s *Segment) Resume(off int) int {
	if !s.Broken() {
		for off += recordAlign; off < s.Readable(); off += recordAlign {
			if r := s.Load(off); r.Found() && off+r.Size() <= s.End() {
				return off
			}
		}
	}
	return s.End()
}

// Walk calls record for each sound record from off to the end, and hole for each
// stretch of other bytes.
func (s *Segment) Walk(off int, record func(off int, r Record), hole func(from, to int)) {
	for end := s.End(); off < end; {
		if r := s.Load(off); r.Found() && off+r.Size() <= end {
			record(off, r)
			off += r.Size()
		} else {
			next := s.Resume(off)
			hole(off, next)
			off = next
		}
	}
}
