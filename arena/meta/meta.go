// Package meta is a cache's small files: the metadata, which says what the last sync covered,
// and the state, which changes too often to be synced.
//
// It is not a supported API.
package meta

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/internal/sys/format"
)

// The metadata says what the last sync covered. There are two files of it, written
// in turn and in place, so that a torn write leaves one and a full disk stops neither.
//
//	0          16     24       32        40      48        56         120    122        124
//	| preamble | seed | serial | incarnation | clean | highest | settings | logs | bookmark | each log | the bookmark | CRC |
//
// Each log that has segments is its number (1), then its floor, tail, head and Time (8 each).
// Format 1 had two logs and no bookmark:
//
//	0          16     24       32        40      48      64      80         144   148
//	| preamble | seed | serial | incarnation | clean | tails | heads | settings | CRC |
const (
	fixedSize = 124
	logSize   = 33
	size1     = 148

	// MaxBookmark is in bytes.
	MaxBookmark = 2 << 10
)

func size(logs, bookmark int) int { return fixedSize + logs*logSize + bookmark + 4 }

// Names are those of the two files.
var Names = [2]string{disk.FilePrefix + "meta0", disk.FilePrefix + "meta1"}

// Settings are numbers that are stored with a cache. The arena does not know their meaning.
type Settings [8]int64

// Meta is the content of a metadata file.
type Meta struct {
	Head
	Logs []Log
}

// A Head is the metadata apart from the logs.
type Head struct {
	Version     uint32
	Seed        uint64
	Serial      uint64
	Incarnation disk.Incarnation
	Highest     segment.Pos // a log that is not listed has nothing before it
	Clean       bool        // the owner closed the cache, so the logs end at their heads
	Settings    Settings
	Bookmark    string // the user's
}

// A Log is what a sync covered of one log.
type Log struct {
	ID segment.LogID
	segment.Extent
}

// Equal reports whether two say the same.
func (m *Meta) Equal(other *Meta) bool {
	return m.Head == other.Head && slices.Equal(m.Logs, other.Logs)
}

// Encode returns the bytes of a file, in the present format.
func (m *Meta) Encode() []byte {
	le := binary.LittleEndian
	var clean uint64
	if m.Clean {
		clean = 1
	}
	b := format.Meta.Preamble()
	for _, n := range [...]uint64{m.Seed, m.Serial, uint64(m.Incarnation), clean, uint64(m.Highest)} {
		b = le.AppendUint64(b, n)
	}
	for _, n := range m.Settings {
		b = le.AppendUint64(b, uint64(n))
	}
	b = le.AppendUint16(le.AppendUint16(b, uint16(len(m.Logs))), uint16(len(m.Bookmark)))
	for _, l := range m.Logs {
		b = append(b, byte(l.ID))
		for _, n := range [...]uint64{uint64(l.Floor), uint64(l.Tail), uint64(l.Head.Pos), uint64(l.Head.Time)} {
			b = le.AppendUint64(b, n)
		}
	}
	return format.Seal(append(b, m.Bookmark...))
}

// sealedSize returns the length of the metadata that b begins with.
func sealedSize(b []byte) int {
	if format.VersionOf(b) == 1 {
		return size1
	}
	return size(int(binary.LittleEndian.Uint16(b[fixedSize-4:])), int(binary.LittleEndian.Uint16(b[fixedSize-2:])))
}

func decode(b []byte) (m Meta, err error) {
	if err := format.Meta.Check(b); err != nil {
		return Meta{}, err
	}
	if len(b) < fixedSize || len(b) < sealedSize(b) || !format.Sealed(b[:sealedSize(b)]) {
		return Meta{}, format.ErrCorrupt
	}
	m.Version, b = format.VersionOf(b), b[format.PreambleSize:sealedSize(b)-4]
	next := func() (n uint64) {
		n, b = binary.LittleEndian.Uint64(b), b[8:]
		return n
	}
	m.Seed, m.Serial, m.Incarnation, m.Clean = next(), next(), disk.Incarnation(next()), next() == 1
	if m.Version == 1 {
		tails := [segment.Classes]segment.Pos{segment.Pos(next()), segment.Pos(next())}
		for id, tail := range tails {
			m.Logs = append(m.Logs, Log{segment.LogID(id), segment.Extent{Floor: tail, Tail: tail, Head: segment.Point{Pos: segment.Pos(next())}}})
			m.Highest = max(m.Highest, m.Logs[id].Head.Pos)
		}
	} else {
		m.Highest = segment.Pos(next())
	}
	for i := range m.Settings {
		m.Settings[i] = int64(next())
	}
	if m.Version > 1 {
		m.Logs, b = make([]Log, binary.LittleEndian.Uint16(b)), b[4:]
		for i := range m.Logs {
			l := &m.Logs[i]
			l.ID, b = segment.LogID(b[0]), b[1:]
			l.Floor, l.Tail = segment.Pos(next()), segment.Pos(next())
			l.Head = segment.Point{Pos: segment.Pos(next()), Time: segment.Time(next())}
		}
		m.Bookmark = string(b)
	}
	if m.Highest >= segment.MaxPos || len(m.Bookmark) > MaxBookmark || slices.ContainsFunc(m.Logs, func(l Log) bool {
		return l.ID >= segment.MaxLogs || l.Floor > l.Tail || l.Tail > l.Head.Pos || !l.Head.Valid()
	}) {
		return Meta{}, format.ErrCorrupt
	}
	return m, nil
}

// Files is the state of the two files.
type Files struct {
	Meta          // the newer sound one
	Sound [2]bool // by file
	Newer int     // which file that is
	Old   bool    // one of them is in an earlier format
	// Agree says that both say the same. The older is then on the disk, since the newer was written after that was flushed.
	Agree bool
	// Bytes are those of the newer.
	Bytes []byte
}

// Found reports whether either is sound.
func (r *Files) Found() bool { return r.Sound[0] || r.Sound[1] }

// Read fails only for a newer format, or an error that says nothing about the files' bytes.
func Read(dir *disk.Dir) (r Files, err error) {
	for i, name := range Names {
		b, err := dir.ReadSmall(name, size(segment.MaxLogs, MaxBookmark))
		if err != nil {
			return r, fmt.Errorf("thermos: %w", err)
		}
		m, err := decode(b)
		if errors.Is(err, format.ErrNewer) {
			return r, fmt.Errorf("%w (%s)", err, dir.Join(name))
		} else if err != nil {
			continue
		}
		if r.Found() {
			twin := m
			twin.Serial = r.Serial
			r.Agree = twin.Equal(&r.Meta)
		}
		if !r.Found() || m.Serial > r.Serial {
			r.Meta, r.Newer, r.Bytes = m, i, b[:sealedSize(b)]
		}
		r.Sound[i], r.Old = true, r.Old || m.Version < format.Version
	}
	return r, nil
}

// Faults describes those that are not sound.
func (r *Files) Faults() (faults []segment.Fault) {
	for i, sound := range r.Sound {
		if !sound {
			faults = append(faults, segment.Fault{File: Names[i], Reason: "the metadata is missing or damaged"})
		}
	}
	return faults
}

// DiskBytes returns the disk that the two files and the state take with so many logs, in whole blocks.
func DiskBytes(logs int) int64 {
	const block = 4 << 10
	return int64(2*((size(logs, MaxBookmark)+block-1)/block*block) + stateSize)
}
