// Package segment is one mapped file of records: its layout, how it is read and stored
// into, and which of its pages are believed to be in RAM. It also has the terms in which
// the rest of the arena speaks: places, logs and times.
//
// Any use of a Segment or a Record can fault, and belongs inside [Table.Guard] or [Table.Absorb].
//
// It is not a supported API.
package segment

import (
	"sync/atomic"

	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// A Segment is one mapped file.
type Segment struct {
	// What readers use. It changes only when the segment joins or leaves a log, or loses pages.
	data   []byte // shorter than size if the file was cut
	seed   uint64
	nonce  atomic.Uint64           // zero outside a log
	seen   atomic.Pointer[pageSet] // nil while all of it is believed to be in RAM
	broken atomic.Bool             // a fault was met in it, or its file is gone
	outrun atomic.Bool             // in a view: the owner has recycled records that overrule some of these
	log    atomic.Uint32           // a LogID
	slot   Slot

	size    int
	base    Pos
	prevEnd Pos
	times   Times
	table   *Table
	file    *disk.Mapping
	_       [mem.CacheLine]byte

	end       mem.Counter  // the records go this far; the head's writer stores it
	fence     atomic.Int64 // no record may go beyond it; see Extend
	permanent bool         // it may have held an entry without a deadline
	_         [mem.CacheLine]byte
	start     mem.Counter // those before it are cleaned; the tail's cleaner stores it

	// Last is the Time of its records, once it takes no more. The lock of the logs guards it.
	Last Time
	preparation
	_    [mem.CacheLine]byte
	refs atomic.Int64 // the table's and each Hold count 1; a Pin counts pinRef
	used atomic.Int64
	// The first of the reads of one page that have failed, if the last of them has.
	failure atomic.Pointer[failure]
	// Demand counts the reads that had to ask the system for its bytes.
	Demand atomic.Int64
}

const pinRef = 1 << 16

// Name returns the file's name.
func (s *Segment) Name() string { return s.file.Name() }

// Slot returns the segment's number.
func (s *Segment) Slot() Slot { return s.slot }

// Nonce tells this use of the segment from every other. It is zero outside a log.
func (s *Segment) Nonce() uint64 { return s.nonce.Load() }

// Log returns the log that the segment is in.
func (s *Segment) Log() LogID { return LogID(s.log.Load()) }

// Class returns that log's class.
func (s *Segment) Class() Class { return s.Log().Class() }

// Began returns the Time of the records before its first stamp.
func (s *Segment) Began() Time { return s.times.First }

// Size returns the file's size in bytes.
func (s *Segment) Size() int { return s.size }

// Pos returns the place in the log of an offset.
func (s *Segment) Pos(off int) Pos { return s.base + Pos(off) }

// Loc returns the location of an offset.
func (s *Segment) Loc(off int) Loc { return Loc(s.slot)<<offsetBits | Loc(off/recordAlign) }

// Broken reports whether the segment's bytes can no longer be used.
func (s *Segment) Broken() bool { return s.broken.Load() }

// Offset returns the offset of the first record at or after pos, which is where one begins or ends.
func (s *Segment) Offset(pos Pos) int {
	return max(int(s.start.Load()), int(min(max(pos, s.base), s.EndPos())-s.base))
}

// Before returns the Time of the last record before the segment, or 0.
func (s *Segment) Before() Time { return s.times.Prev }

// PrevEnd returns where the log ended when the segment joined it.
func (s *Segment) PrevEnd() Pos { return s.prevEnd }

// Mapped returns the bytes that the file had when it was mapped, which are fewer than Size if it was cut.
func (s *Segment) Mapped() int { return len(s.data) }

// File returns the mapped file. The caller has a Hold.
func (s *Segment) File() *disk.Mapping { return s.file }

// Start returns the offset of the first record that the cleaner has not passed.
func (s *Segment) Start() int { return int(s.start.Load()) }

// End returns the offset at which the records end.
func (s *Segment) End() int { return int(s.end.Load()) }

// Readable returns End, or the end of the file if that was cut before it.
func (s *Segment) Readable() int { return min(s.End(), len(s.data)) }

// EndPos returns the place in the log at which the records end.
func (s *Segment) EndPos() Pos { return s.Pos(s.End()) }

// SetStart moves Start, and changes no file.
func (s *Segment) SetStart(off int) { s.start.Store(int64(off)) }

// SetEnd moves End, and changes no file.
func (s *Segment) SetEnd(off int) { s.end.Store(int64(off)) }

// Permanent reports whether the segment may have held an entry without a deadline.
func (s *Segment) Permanent() bool { return s.permanent }

// Owns reports whether addr is in the segment's mapping.
func (s *Segment) Owns(addr uintptr) bool { return mem.Contains(s.data, addr) }

// Inherit makes the segment what its header, which an earlier run wrote, says.
func (s *Segment) Inherit(h *Header) {
	s.size, s.data = h.Size, s.data[:min(len(s.data), h.Size)]
	s.join(h)
	s.permanent = true
}

func (s *Segment) join(h *Header) {
	s.log.Store(uint32(h.Log))
	s.base, s.prevEnd, s.times, s.permanent = h.Base, h.PrevEnd, h.Times, false
	s.SetStart(HeaderSize)
	s.SetEnd(h.End)
	s.nonce.Store(h.Nonce)
}

// Leave makes the segment one that is in no log, and changes no file.
func (s *Segment) Leave() {
	s.nonce.Store(0)
	s.used.Store(s.end.Load())
}

// Used returns the bytes that earlier uses of the file have written. Storing there reads them, unless they are in RAM.
func (s *Segment) Used() int { return int(s.used.Load()) }

// SetOutrun makes a view's segment count as Recycled.
func (s *Segment) SetOutrun(outrun bool) { s.outrun.Store(outrun) }

// Hold keeps the file mapped until Drop, even past Close. It returns false if it is too late for that.
func (s *Segment) Hold() bool {
	for refs := s.refs.Load(); refs > 0; refs = s.refs.Load() {
		if s.refs.CompareAndSwap(refs, refs+1) {
			return true
		}
	}
	return false
}

// Drop ends a Hold. The caller has no lock.
func (s *Segment) Drop() { s.unref(1) }

// Pin is a Hold that also keeps the segment from being used again. It is called under the
// lock of the logs, or inside a grace pass, where it counts if the epoch then holds.
func (s *Segment) Pin() { s.refs.Add(pinRef) }

// Unpin ends a Pin.
func (s *Segment) Unpin() { s.unref(pinRef) }

// Pinned reports whether the segment has a Pin.
func (s *Segment) Pinned() bool { return s.refs.Load() >= pinRef }

// Unmapped reports whether the last Hold has ended.
func (s *Segment) Unmapped() bool { return s.refs.Load() == 0 }

func (s *Segment) unref(n int64) {
	if s.refs.Add(-n) == 0 {
		s.file.Close()
		s.table.unmapped()
	}
}
