package segment

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/thermos-cache/thermos/internal/sys/disk"
)

// A Pos is a byte's place in a log. It only grows.
type Pos uint64

// MaxPos is after every record.
const MaxPos Pos = 1 << 56

// A Slot is the number of a segment's file.
type Slot uint16

// A Loc is where a record is: slot (14 bits) | offset / 4 (22 bits). It is never zero.
type Loc uint64

const (
	offsetBits = 22
	// MaxSlots is the number of segments that a Loc can tell apart.
	MaxSlots = 1 << 14

	// MinSize and MaxSize are the bytes that a segment can have.
	MinSize = 16 << 10
	MaxSize = recordAlign << offsetBits

	// Suffix ends the name of a segment's file.
	Suffix = ".seg"
)

// Slot returns the segment's number.
func (l Loc) Slot() Slot { return Slot(l >> offsetBits) }

// Offset returns the record's offset in its segment.
func (l Loc) Offset() int { return int(l&(1<<offsetBits-1)) * recordAlign }

// ValidSize reports whether a segment can have n bytes.
func ValidSize(n int) bool { return n >= MinSize && n <= MaxSize && n&(n-1) == 0 }

// FileName returns the name of the slot's file.
func (s Slot) FileName() string { return fmt.Sprintf("%s%05d%s", disk.FilePrefix, s, Suffix) }

// ParseSlot is the reverse of FileName.
func ParseSlot(name string) (Slot, bool) {
	n, err := strconv.Atoi(strings.TrimSuffix(strings.TrimPrefix(name, disk.FilePrefix), Suffix))
	return Slot(n), err == nil && n >= 0 && n < MaxSlots && Slot(n).FileName() == name
}
