package store

import (
	"encoding/binary"

	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// A large value is a blob: chunks, followed in the log by a small entry that
// describes them. A new deadline rewrites only that entry. Each chunk has an index
// entry of its own, so the cleaner moves it like any record.
//
//	the entry's value   | id (8) | length (4) | key length (4) |
//	a chunk's key       | id (8) | hash of the owner (4) | offset (4) |
//
// A long key comes first in the blob, then the value. Chunks have no tombstones:
// one whose owner is gone is dead. They never change, so they are read without a lock.
const (
	descriptorSize = 16
	chunkKeySize   = 16
)

// A Blob is the description of a large value.
type Blob struct {
	Owner  index.Hash
	id     uint64
	length int // of the key and the value
	keyLen int
}

// Blob returns the blob that the entry describes, or the zero Blob.
func (e *Entry) Blob() Blob {
	if !e.Chunked() {
		return Blob{}
	}
	return decodeBlob(e.Slot.Hash(), e.Record.Value())
}

func decodeBlob(owner index.Hash, v []byte) Blob {
	b := Blob{Owner: owner, length: 1} // one that makes no sense has a chunk that nobody finds
	if len(v) == descriptorSize {
		length, keyLen := binary.LittleEndian.Uint32(v[8:]), binary.LittleEndian.Uint32(v[12:])
		if keyLen <= min(length, entry.MaxKey) && length-keyLen <= entry.MaxValue {
			b.id, b.length, b.keyLen = binary.LittleEndian.Uint64(v), int(length), int(keyLen)
		}
	}
	return b
}

// Descriptor returns the value of the blob's entry.
func (b Blob) Descriptor() (v [descriptorSize]byte) {
	binary.LittleEndian.PutUint64(v[:], b.id)
	binary.LittleEndian.PutUint32(v[8:], uint32(b.length))
	binary.LittleEndian.PutUint32(v[12:], uint32(b.keyLen))
	return v
}

// Is reports whether two descriptions are of one blob.
func (b Blob) Is(other Blob) bool { return b.id == other.id }

// Len returns the bytes in the chunks.
func (b Blob) Len() int { return b.length }

// KeyLen returns the length of the long key that the chunks begin with, or 0.
func (b Blob) KeyLen() int { return b.keyLen }

func (b Blob) chunkKey(offset int) (k [chunkKeySize]byte) {
	binary.LittleEndian.PutUint64(k[:], b.id)
	binary.LittleEndian.PutUint32(k[8:], uint32(b.Owner))
	binary.LittleEndian.PutUint32(k[12:], uint32(offset))
	return k
}

// ChunkOf returns the blob that a chunk belongs to, without its lengths, and the chunk's offset in it.
func ChunkOf(r segment.Record) (b Blob, offset int) {
	if k := r.Key(); len(k) == chunkKeySize {
		b = Blob{id: binary.LittleEndian.Uint64(k), Owner: index.Hash(binary.LittleEndian.Uint32(k[8:]))}
		offset = int(binary.LittleEndian.Uint32(k[12:]) & (2*entry.MaxValue - 1))
	}
	return b, offset
}

// ChunkHash returns the hash of the chunk at an offset of a blob.
func (s *Store) ChunkHash(b Blob, offset int) index.Hash {
	key := b.chunkKey(offset)
	return s.Hash(mem.String(key[:]))
}
