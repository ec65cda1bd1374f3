package index

import (
	"math/bits"
	"sync/atomic"

	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// A bucket is one cache line, so a lookup, a sample and a prefetch each touch one.
//
//	words    5 × 64 bits   ref (36) | low bits of the hash (28); zero is empty
//	headers  5 × 32 bits
//	meta         32 bits   reach (6) | strays (6) | top bits of the hash (5 × 4)
//
// An entry whose bucket is full goes to the next one with room, and never moves
// afterwards. Its home counts such strays, and notes how far the furthest went until
// none is left. So a lookup knows when to stop, and a removal leaves no marker.
//
// Writers of different hashes may meet in a bucket. Each takes a slot by compare and
// swap, and changes meta only atomically.
type bucket struct {
	words   [slots]uint64
	headers [slots]uint32
	meta    uint32
}

const (
	slots       = 5
	bucketBytes = 64

	lowBits = 64 - RefBits
	lowMask = 1<<lowBits - 1
	topBits = 32 - lowBits
	topMask = 1<<topBits - 1

	straysShift = slots * topBits
	straysMax   = 1<<6 - 1 // a count that gets there stays there
	reachShift  = straysShift + 6
	exactReach  = 32 // buckets; a larger number stands for a power of two
)

func flag(set bool) uint {
	if set {
		return 1
	}
	return 0
}

func (b *bucket) word(i int) uint64 { return atomic.LoadUint64(&b.words[i]) }

// low returns the low bits of a slot's hash, at the top of a word.
func (b *bucket) low(i int) uint32 { return uint32(b.word(i)) << topBits }

func wordOf(h Hash, ref Ref) uint64 { return uint64(ref)<<lowBits | uint64(h&lowMask) }

// claimed is the word of a slot that is being filled. Its ref is zero, so it is no entry.
const claimed = 1

// entry returns the word and the hash of slot i, or a word of zero. It loads the word
// again at the end, since another hash may be taking the slot over.
func (b *bucket) entry(i int) (word uint64, h Hash) {
	for word = atomic.LoadUint64(&b.words[i]); word > lowMask; {
		top := atomic.LoadUint32(&b.meta) >> (uint(i) * topBits & 31)
		again := atomic.LoadUint64(&b.words[i])
		if again == word {
			return word, Hash(top<<lowBits) | Hash(word&lowMask)
		}
		word = again
	}
	return 0, 0
}

// claim takes slot i, if it is empty and no other writer is quicker.
func (b *bucket) claim(i int) bool {
	return atomic.CompareAndSwapUint64(&b.words[i], 0, claimed)
}

// empty returns a bit for each slot that is.
func (b *bucket) empty() uint {
	found := flag(b.word(4) == 0)
	found += found + flag(b.word(3) == 0)
	found += found + flag(b.word(2) == 0)
	found += found + flag(b.word(1) == 0)
	return found + found + flag(b.word(0) == 0)
}

// fill stores the word last, since that is what makes readers see the entry.
func (b *bucket) fill(i int, h Hash, ref Ref, header Header) {
	// Nobody else changes this slot's bits, so adding the difference sets them.
	shift := uint(i) * topBits & 31
	if change := uint32(h>>lowBits) - atomic.LoadUint32(&b.meta)>>shift&topMask; change != 0 {
		atomic.AddUint32(&b.meta, change<<shift)
	}
	mem.Release32(&b.headers[i], uint32(header))
	mem.Release64(&b.words[i], wordOf(h, ref))
}

// fillAlone is fill for the only writer.
func (b *bucket) fillAlone(i int, h Hash, ref Ref, header Header) {
	shift := uint(i) * topBits & 31
	b.meta = b.meta&^(topMask<<shift) | uint32(h>>lowBits)<<shift
	b.headers[i], b.words[i] = uint32(header), wordOf(h, ref)
}

// reach returns the number of buckets after this one that may hold its strays.
func (b *bucket) reach() int {
	reach := int(atomic.LoadUint32(&b.meta) >> reachShift)
	if reach > exactReach {
		return 1 << min(reach-exactReach, 30)
	}
	return reach
}

// withStray returns a meta word with one more stray, so many buckets away.
func withStray(meta uint32, distance int) uint32 {
	if distance > exactReach {
		distance = exactReach + bits.Len(uint(distance))
	}
	if meta>>straysShift&straysMax < straysMax {
		meta += 1 << straysShift
	}
	return meta&(1<<reachShift-1) | max(meta>>reachShift, uint32(distance))<<reachShift
}

func (b *bucket) addStray(distance int) {
	for old := atomic.LoadUint32(&b.meta); !atomic.CompareAndSwapUint32(&b.meta, old, withStray(old, distance)); {
		old = atomic.LoadUint32(&b.meta)
	}
}

func (b *bucket) removeStray() {
	for {
		old := atomic.LoadUint32(&b.meta)
		strays, next := old>>straysShift&straysMax, old-1<<straysShift
		if strays == 1 {
			next &= 1<<straysShift - 1
		}
		if strays == straysMax || atomic.CompareAndSwapUint32(&b.meta, old, next) {
			return
		}
	}
}

// A Slot is one entry as it was found. Whoever holds the lock of its hash may use
// it until the entry is removed or that lock is dropped.
type Slot struct {
	bucket *bucket
	word   uint64
	hash   Hash
	i      uint8
}

// Found reports whether s is an entry, and not the zero Slot.
func (s Slot) Found() bool { return s.bucket != nil }

// Hash returns the entry's hash.
func (s Slot) Hash() Hash { return s.hash }

// Ref returns what the entry pointed to when it was found.
func (s Slot) Ref() Ref { return Ref(s.word >> lowBits) }

// Header returns the entry's header as it is now.
func (s Slot) Header() Header { return Header(atomic.LoadUint32(&s.bucket.headers[s.i])) }

// Touch replaces the header unless it has changed since it was old. Readers may call it.
func (s Slot) Touch(old, next Header) {
	atomic.CompareAndSwapUint32(&s.bucket.headers[s.i], uint32(old), uint32(next))
}

// SetHeader replaces the header.
func (s Slot) SetHeader(h Header) {
	if s.Header() != h {
		mem.Release32(&s.bucket.headers[s.i], uint32(h))
	}
}

// SetRef points the entry elsewhere.
func (s Slot) SetRef(ref Ref) {
	mem.Release64(&s.bucket.words[s.i], uint64(ref)<<lowBits|s.word&lowMask)
}
