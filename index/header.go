// Package index is the hash table from a key's hash to its record, in private
// memory outside the Go heap. Readers take no lock, and writers of different hashes
// work side by side.
//
// It is not a supported API.
package index

// A Hash is a key's 32-bit hash. The table keeps all of it, and keeps entries in
// its order, so resizing reads no key and a hash is a cursor that survives resizing.
type Hash uint32

// A Cursor is a place in the order of hashes, from 0 to End.
type Cursor uint64

// End is the cursor after the last hash.
const End Cursor = 1 << 32

// Span returns the width of a range of hashes that holds about n of so many entries.
func Span(n, entries int) Cursor { return min(End*Cursor(n)/Cursor(max(entries, 1))+1, End) }

// A Ref is what an entry points to: RefBits bits, never zero.
type Ref uint64

// RefBits is the width of a Ref.
const RefBits = 36

// A Header is the 32 bits that each entry carries.
//
//	 31    28 27    24 23                        0
//	+--------+--------+---------------------------+
//	|  type  |encoding|            lru            |
//	+--------+--------+---------------------------+
type Header uint32

const (
	lruBits = 24
	lruMask = 1<<lruBits - 1
)

// NewHeader packs a tag, which is type<<4 | encoding, and an lru field.
func NewHeader(tag uint8, lru uint32) Header { return Header(tag)<<lruBits | Header(lru&lruMask) }

// Tag returns type<<4 | encoding.
func (h Header) Tag() uint8 { return uint8(h >> lruBits) }

// LRU returns the field that belongs to the eviction policy.
func (h Header) LRU() uint32 { return uint32(h & lruMask) }

// WithLRU returns h with another lru field.
func (h Header) WithLRU(lru uint32) Header { return h&^lruMask | Header(lru&lruMask) }
