// Package format is what all of a cache's files and streams share: the version,
// the checksum and the opening bytes. docs/format.md describes the rest.
//
// Every file opens with a preamble whose layout no version may change, so that
// an old release can tell a newer file from a damaged one:
//
//	0        8           12        16
//	| magic  | version   | CRC-32C |      integers are little-endian everywhere
package format

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// Version is the format of the folders that this release writes.
const Version = 2

// exportVersion is that of exports, which have not changed: every release imports them.
const exportVersion = 1

// PreambleSize is in bytes.
const PreambleSize = 16

// A Magic names a kind of file. It is 8 bytes long.
type Magic string

// The kinds of file.
const (
	Segment    Magic = "THRMSSEG"
	Meta       Magic = "THRMSMET"
	Checkpoint Magic = "THRMSCKP"
	Export     Magic = "THRMSEXP"
)

// The two ways in which stored bytes can be unreadable.
var (
	ErrCorrupt = errors.New("thermos: damaged data")
	ErrNewer   = errors.New("thermos: written in a newer format")
)

const polynomial = crc32.Castagnoli

var castagnoli = crc32.MakeTable(polynomial)

// update keeps b on its caller's stack, which hash/crc32 does not.
func update(sum uint32, b []byte) uint32 { return crc32.Update(sum, castagnoli, mem.Borrow(b)) }

func copyThenExtend(sum uint32, dst, src []byte) uint32 {
	return Extend(sum, dst[:copy(dst[:len(src)], src)])
}

// Checksum returns the CRC-32C of b.
func Checksum(b []byte) uint32 { return Extend(0, b) }

// Seal appends the checksum of b to it.
func Seal(b []byte) []byte { return binary.LittleEndian.AppendUint32(b, Checksum(b)) }

// Sealed reports whether b ends with the checksum of the rest of it.
func Sealed(b []byte) bool {
	n := len(b) - 4
	return n >= 0 && binary.LittleEndian.Uint32(b[n:]) == Checksum(b[:n])
}

// Preamble returns the opening bytes of a file of this kind.
func (m Magic) Preamble() []byte { return m.PreambleOf(m.version()) }

// PreambleOf returns those of a file in an earlier format.
func (m Magic) PreambleOf(version uint32) []byte {
	return Seal(binary.LittleEndian.AppendUint32([]byte(m), version))
}

func (m Magic) version() uint32 {
	if m == Export {
		return exportVersion
	}
	return Version
}

// VersionOf returns the format of a file whose preamble has passed Check.
func VersionOf(b []byte) uint32 { return binary.LittleEndian.Uint32(b[len(Segment):]) }

// Check returns nil if b opens a file of this kind that this release can read.
func (m Magic) Check(b []byte) error {
	if len(b) < PreambleSize || string(b[:len(m)]) != string(m) || !Sealed(b[:PreambleSize]) {
		return ErrCorrupt
	}
	switch version := VersionOf(b); {
	case version > m.version():
		return fmt.Errorf("%w: it is format %d and this release reads format %d; upgrade Thermos", ErrNewer, version, m.version())
	case version < 1:
		return ErrCorrupt
	}
	return nil
}
