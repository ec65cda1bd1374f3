package table

import (
	"math/bits"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/thermos-cache/thermos/internal/backend"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// hottest is a bounded set of decoded values, which keeps the most read.
//
// Once it is full, the reads of other keys are counted by hash. With each such read a hand moves on
// by one value, and the key takes that value's place if it was read more often. Every so many
// laps the hand halves all counts, so that what was hot long ago makes way.
type hottest[K comparable, V any] struct {
	decodedIndex[K, V]
	limit int
	_     [mem.CacheLine]byte // keeps what follows off the line that every hit reads

	untagged atomic.Pointer[[1]backend.Version] // the marks of the latest value without a tag

	full   atomic.Bool
	mu     sync.Mutex
	ring   []*decoded[K, V]
	hand   int
	laps   int
	counts []uint8 // countsPerValue for each place in the ring; nil until it is first full
}

const (
	maxDecoded     = 1 << 26
	countsPerValue = 16
	lapsPerHalving = 8
)

func newHottest[K comparable, V any](limit int, tagged bool) *hottest[K, V] {
	s := &hottest[K, V]{limit: min(limit, maxDecoded)}
	s.init(tagged)
	return s
}

// shared returns the marks of a value without a tag, in memory that others have too and so keep in the processor's cache.
func (s *hottest[K, V]) shared(tableMark backend.Version) []backend.Version {
	marks := s.untagged.Load()
	if marks == nil || marks[0] != tableMark {
		marks = &[1]backend.Version{tableMark}
		s.untagged.Store(marks)
	}
	return marks[:]
}

// count returns that of a key which is not kept. It needs mu.
func (s *hottest[K, V]) count(key K) *uint8 {
	if s.counts == nil {
		s.counts = make([]uint8, s.limit*countsPerValue)
	}
	i, _ := bits.Mul32(uint32(s.hash(key)), uint32(len(s.counts)))
	return &s.counts[i]
}

// admits counts a read of a key that is not kept, and reports whether to put it. A
// read that would have to wait for another is not counted, since others will follow.
func (s *hottest[K, V]) admits(key K) bool {
	if !s.full.Load() {
		return true
	}
	if !s.mu.TryLock() {
		return false
	}
	defer s.mu.Unlock()
	if len(s.ring) < s.limit {
		return true
	}
	count := s.count(key)
	*count = min(*count+1, maxHeat)
	s.advance()
	return *count > 1 && uint32(*count) > s.ring[s.hand].heat.Load()+1
}

// advance moves the hand. It needs mu, and a full ring.
func (s *hottest[K, V]) advance() {
	if s.laps%lapsPerHalving == lapsPerHalving-1 {
		d := s.ring[s.hand]
		d.heat.Store(d.heat.Load() / 2)
		counts := s.counts[s.hand*countsPerValue:][:countsPerValue]
		for i := range counts {
			counts[i] /= 2
		}
	}
	s.hand++
	if s.hand == len(s.ring) {
		s.hand = 0
		s.laps++
	}
}

// put keeps a value in place of its key's old one, or else of the one under the hand.
func (s *hottest[K, V]) put(d *decoded[K, V]) {
	s.mu.Lock()
	defer s.mu.Unlock()
	old := s.find(d.key, nil)
	switch {
	case old != nil:
		d.heat.Store(old.heat.Load())
	case len(s.ring) == s.limit:
		old = s.ring[s.hand]
		newcomer, leaver := s.count(d.key), s.count(old.key)
		d.heat.Store(uint32(*newcomer))
		*newcomer = 0
		*leaver = max(*leaver, uint8(old.heat.Load()))
	}
	s.insert(d, len(s.ring))
	if old == nil {
		d.place = int32(len(s.ring))
		s.ring = append(s.ring, d)
		s.full.Store(len(s.ring) == s.limit)
		return
	}
	d.place, old.place = old.place, -1
	s.ring[d.place] = d
	s.delete(old)
}

// remove drops a value that is no longer right, if that has not been done.
func (s *hottest[K, V]) remove(d *decoded[K, V]) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if d.place < 0 {
		return
	}
	last := len(s.ring) - 1
	moved := s.ring[last]
	moved.place = d.place
	s.ring[d.place] = moved
	s.ring = slices.Delete(s.ring, last, last+1)
	d.place = -1
	s.full.Store(false)
	s.delete(d)
}
