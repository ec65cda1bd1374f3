// Package entry is what an entry is, to every layer: its type, how its value is encoded, and why it leaves.
package entry

import (
	"fmt"
	"strconv"

	"github.com/thermos-cache/thermos/internal/errs"
)

// Limits, in bytes.
const (
	MaxKey   = 1<<16 - 1
	MaxValue = 512 << 20
)

// A Type is the type field of an entry's header.
type Type uint8

// The types.
const (
	TypeBytes Type = 0
	TypeJSON  Type = 1
	TypeGob   Type = 2
	// TypeAbsent marks a key that the source does not have. It is no entry to any
	// call, or to the listener. Set replaces it, and Delete removes it.
	TypeAbsent Type = 3
	TypeCBOR   Type = 4
	TypeCustom Type = 8
	MaxType    Type = 15
)

var typeNames = [...]string{TypeBytes: "bytes", TypeJSON: "json", TypeGob: "gob", TypeCBOR: "cbor"}

// Valid reports whether a user may store a value of this type.
func (t Type) Valid() bool { return t <= TypeGob || t == TypeCBOR || t >= TypeCustom && t <= MaxType }

func (t Type) String() string {
	switch {
	case !t.Valid():
		return fmt.Sprintf("Type(%d)", uint8(t))
	case t >= TypeCustom:
		return "custom" + strconv.Itoa(int(t-TypeCustom))
	}
	return typeNames[t]
}

// An Encoding is the encoding field of an entry's header.
type Encoding uint8

// The encodings.
const (
	EncodingRaw Encoding = iota
	EncodingInt          // decimal text that Incr wrote
	EncodingS2           // compressed
)

// A Cause says why an entry left the cache.
type Cause uint8

// The causes.
const (
	Evicted  Cause = iota + 1 // the policy needed its room
	Expired                   // its deadline passed
	Deleted                   // by Delete, DeletePrefix, or an Expire in the past
	Replaced                  // its key was written again
	Damaged                   // it failed its checksum
)

// A Tag is the top byte of a header: a Type and an Encoding.
type Tag uint8

// Tags that no value has.
const (
	ChunkTag  Tag = 0x0f                 // a chunk's
	MarkerTag     = Tag(TypeAbsent << 4) // an entry's that stands for the absence of its key, and is not counted as one
)

// TagOf packs a type and an encoding.
func TagOf(t Type, e Encoding) Tag { return Tag(t)<<4 | Tag(e) }

// Type returns the upper half.
func (t Tag) Type() Type { return Type(t >> 4) }

// Encoding returns the lower half.
func (t Tag) Encoding() Encoding { return Encoding(t & 15) }

// Plain reports whether the stored bytes are the value itself.
func (t Tag) Plain() bool { return t.Encoding() < EncodingS2 }

// WrongType returns ErrWrongType for a key. It does not make key escape.
func WrongType(key string, stored, wanted Type) error {
	return errs.Explain(errs.ErrWrongType, "key %s holds %v, not %v", strconv.Quote(key), stored, wanted)
}

// CheckKey returns ErrTooLarge for a key that is too long to be stored.
func CheckKey(key string) error {
	if len(key) > MaxKey {
		return errs.Explain(errs.ErrTooLarge, "key of %d bytes is over the limit of %d", len(key), MaxKey)
	}
	return nil
}
