package store

import (
	"encoding/binary"

	"github.com/zeebo/xxh3"

	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/expire"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/clock"
	"github.com/thermos-cache/thermos/internal/entry"
)

// maxShortKey is the longest key that a record holds itself. A longer one would
// not be sure to fit a segment: its record has a 128-bit fingerprint instead, and
// the key goes into the chunks, where reads compare it in full.
const maxShortKey = 1024

// A Key is a key as the records and the index know it.
type Key struct {
	ID    string // what a record has as its key
	Hash  index.Hash
	Flags segment.Flags // LongKey, or none
}

// Hash returns the hash of what a record has as its key.
func (s *Store) Hash(id string) index.Hash { return index.Hash(xxh3.HashStringSeed(id, s.seed)) }

// IsShort reports whether a record holds such a key itself.
func IsShort(key string) bool { return len(key) <= maxShortKey }

// Key returns a key's identity and hash.
func (s *Store) Key(key string) Key {
	if IsShort(key) {
		return Key{ID: key, Hash: s.Hash(key)}
	}
	sum := xxh3.HashString128Seed(key, s.seed)
	id := string(binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(make([]byte, 0, 16), sum.Lo), sum.Hi))
	return Key{ID: id, Hash: s.Hash(id), Flags: segment.LongKey}
}

// Names reports whether r is an entry of this key.
func (k Key) Names(r segment.Record) bool {
	return r.Flags()&^(segment.Expires|segment.Chunked) == segment.Entry|k.Flags && string(r.Key()) == k.ID
}

// An Entry is an index entry with its record.
type Entry struct {
	Slot    index.Slot
	Segment *segment.Segment
	Record  segment.Record
}

// Offset returns the record's offset in its segment.
func (e *Entry) Offset() int { return segment.Loc(e.Slot.Ref()).Offset() }

// Deadline returns the record's deadline.
func (e *Entry) Deadline() expire.Deadline { return expire.Deadline(e.Record.Deadline()) }

// Expires reports whether it has one.
func (e *Entry) Expires() bool { return e.Record.Flags().Has(segment.Expires) }

// Class returns the class of the log that holds the record.
func (e *Entry) Class() segment.Class { return e.Segment.Class() }

// Tag returns the record's type and encoding.
func (e *Entry) Tag() entry.Tag { return entry.Tag(e.Record.Tag()) }

// Chunked reports whether the value lies in chunks.
func (e *Entry) Chunked() bool { return e.Record.Flags().Has(segment.Chunked) }

// Footprint returns about the bytes of log that an entry takes, chunks included.
func (e *Entry) Footprint() int {
	if !e.Chunked() {
		return e.Record.Cost()
	}
	return e.Record.Cost() + e.Blob().length
}

// A Status says what an entry is to a caller.
type Status uint8

// The statuses.
const (
	Absent Status = iota // there is no entry
	Live
	Marker // it stands for the absence of its key
	Expired
)

// Status is the one place that decides whether an entry is live. It reads the clock into now,
// unless that has been done or there is no deadline.
func (e *Entry) Status(clock *clock.Clock, now *int64) Status {
	switch {
	case !e.Record.Found():
		return Absent
	case e.Expires() && clock.Passed(e.Deadline(), now):
		return Expired
	case e.Tag() == entry.MarkerTag:
		return Marker
	}
	return Live
}

// TagOf returns the tag in an index entry's header.
func TagOf(slot index.Slot) entry.Tag { return entry.Tag(slot.Header().Tag()) }

// IsChunk reports whether an index entry is a chunk's, not a key's.
func IsChunk(slot index.Slot) bool { return TagOf(slot) == entry.ChunkTag }
