package table

import (
	"hash/maphash"
	"reflect"
	"slices"
	"sync/atomic"

	"github.com/thermos-cache/thermos/internal/backend"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// A decoded is a value on the heap. It is right while each of its versions is its key's
// present one, which the backend checks at every hit. So no write need tell it anything.
type decoded[K comparable, V any] struct {
	key       K
	version   backend.Version
	marks     []backend.Version // the table's first; values without a tag share theirs
	refreshAt int64             // in Unix milliseconds; 0 for never
	heat      atomic.Uint32
	place     int32 // in the ring of hottest, or -1 once it has left; guarded by its lock
	value     V
}

const maxHeat = 15

// newDecoded puts a short key and one tag's marks right behind the rest, so that they load together.
// With a pointer for its value, no tag and a key of 16 bytes, all that takes two cache lines.
func newDecoded[K comparable, V any](key K, value V, marks int) (d *decoded[K, V]) {
	var room []byte
	switch {
	case marks == 2:
		all := new(struct {
			decoded[K, V]
			key   [32]byte
			marks [2]backend.Version
		})
		d, room = &all.decoded, all.key[:]
		d.marks = all.marks[:0]
	case keyLength(key) <= 16:
		all := new(struct {
			decoded[K, V]
			key [16]byte
		})
		d, room = &all.decoded, all.key[:]
	default:
		all := new(struct {
			decoded[K, V]
			key [48]byte
		})
		d, room = &all.decoded, all.key[:]
	}
	d.key, d.value = key, value
	if v := reflect.ValueOf(&d.key).Elem(); v.Kind() == reflect.String {
		v.SetString(mem.String(append(room[:0], v.String()...))) // nothing changes those bytes again
	}
	return d
}

// keyLength returns 0 for an integer.
func keyLength[K comparable](key K) int {
	if v := reflect.ValueOf(&key).Elem(); v.Kind() == reflect.String {
		return v.Len()
	}
	return 0
}

// touch stores nothing once the value is hot, so that cores do not contend for it.
func (d *decoded[K, V]) touch() {
	if heat := d.heat.Load(); heat < maxHeat {
		d.heat.Store(heat + 1)
	}
}

func (d *decoded[K, V]) sameAs(other *decoded[K, V]) bool {
	return d.version == other.version && slices.Equal(d.marks, other.marks)
}

// A decodedIndex finds decoded values by linear probing. One goroutine at a time changes it, and
// any may read it. A read beside a change may miss, which only sends it to the backend.
//
// A hit costs what its cache misses cost. It needs the decoded, the value that a pointer leads to, and the
// bucket of the backend's index. A slot has all three addresses, so they load at once and not in a row.
type decodedIndex[K comparable, V any] struct {
	seed   maphash.Seed
	tagged bool                         // the values may have marks of their own
	slots  atomic.Pointer[[]slot[K, V]] // a power of two, at most half full
}

type slot[K comparable, V any] struct {
	hashes  atomic.Uint64 // the key's here, which is odd, above that of its record; 0 if the slot is free
	decoded atomic.Pointer[decoded[K, V]]
	pointee atomic.Uintptr // where the value points, if it is a pointer; only ever prefetched
}

func (x *decodedIndex[K, V]) init(tagged bool) {
	x.tagged = tagged
	x.seed = maphash.MakeSeed()
	x.slots.Store(new(make([]slot[K, V], 16)))
}

func (x *decodedIndex[K, V]) hash(key K) uint64 { return maphash.Comparable(x.seed, key)>>32 | 1 }

// home returns where the search for a hash begins, before it is masked.
func home(hash uint64) int { return int(hash >> 1) }

// find returns nil if the key has no value. ahead, if not nil, is about to be asked for a hit.
func (x *decodedIndex[K, V]) find(key K, ahead backend.Store) *decoded[K, V] {
	hash, slots := x.hash(key), *x.slots.Load()
	for i := home(hash); ; i++ {
		s := &slots[i&(len(slots)-1)]
		hashes := s.hashes.Load()
		if hashes == 0 {
			return nil
		}
		d := s.decoded.Load()
		if hashes>>32 != hash || d == nil {
			continue
		}
		if ahead != nil {
			ahead.Prefetch(uint32(hashes))
			mem.PrefetchAddress(s.pointee.Load())
			if x.tagged { // or else the load of its key is enough
				mem.PrefetchSpan(d, 4*mem.CacheLine)
			}
		}
		if d.key == key {
			return d
		}
	}
}

// insert adds a value to the count that it holds.
func (x *decodedIndex[K, V]) insert(d *decoded[K, V], count int) {
	slots := *x.slots.Load()
	if 2*(count+2) > len(slots) {
		larger := make([]slot[K, V], 2*len(slots))
		for i := range slots {
			if hashes := slots[i].hashes.Load(); hashes != 0 {
				freeSlot(larger, hashes>>32).copy(&slots[i])
			}
		}
		slots = larger
		x.slots.Store(&larger)
	}
	hash := x.hash(d.key)
	s := freeSlot(slots, hash)
	if v := reflect.ValueOf(&d.value).Elem(); v.Kind() == reflect.Pointer {
		s.pointee.Store(v.Pointer())
	}
	s.decoded.Store(d)
	s.hashes.Store(hash<<32 | uint64(d.version.Record.Hash))
}

func freeSlot[K comparable, V any](slots []slot[K, V], hash uint64) *slot[K, V] {
	for i := home(hash); ; i++ {
		if s := &slots[i&(len(slots)-1)]; s.hashes.Load() == 0 {
			return s
		}
	}
}

func (s *slot[K, V]) copy(from *slot[K, V]) {
	s.pointee.Store(from.pointee.Load())
	s.decoded.Store(from.decoded.Load())
	s.hashes.Store(from.hashes.Load())
}

// delete takes out a value that it holds, and closes the gap with those whose searches pass it.
func (x *decodedIndex[K, V]) delete(d *decoded[K, V]) {
	slots := *x.slots.Load()
	mask := len(slots) - 1
	gap := home(x.hash(d.key)) & mask
	for slots[gap].decoded.Load() != d {
		gap = (gap + 1) & mask
	}
	for i := (gap + 1) & mask; slots[i].hashes.Load() != 0; i = (i + 1) & mask {
		if fromHome := (i - home(slots[i].hashes.Load()>>32)) & mask; fromHome >= (i-gap)&mask {
			slots[gap].copy(&slots[i])
			gap = i
		}
	}
	slots[gap].hashes.Store(0)
	slots[gap].decoded.Store(nil)
}
