package evict

import (
	"encoding/binary"
	"math"
)

const (
	// epochsPerTurnover is the number of epochs in which a log evicts as many
	// bytes as the cache holds.
	epochsPerTurnover = 16

	// maxLap is the longest lap of Main that can be measured, in epochs. It
	// divides the 256 values of a clock.
	maxLap = 64

	// anyAge is above the age of every ghost.
	anyAge = 1 << ghostQueueShift
)

// evictionClock measures time in bytes evicted, with a clock for each log. The
// age of a ghost is then the extra room that its log would have needed to keep
// it, whatever the rate of requests, and an idle cache forgets nothing.
type evictionClock struct {
	now     epochs
	partial [2]int64      // bytes that each log has evicted in its current epoch
	entered [maxLap]int64 // bytes that entered Main, by epoch of Probation's clock
}

func (c *evictionClock) evicted(q Queue, bytes, capacity int64) {
	epochBytes := capacity / epochsPerTurnover
	if epochBytes == 0 {
		return
	}
	// The cap keeps a sudden drop in capacity from spinning the clock.
	c.partial[q] = min(c.partial[q]+bytes, capacity)
	for c.partial[q] >= epochBytes {
		c.partial[q] -= epochBytes
		c.now[q]++
		if q == Probation {
			c.entered[c.now[q]%maxLap] = 0
		}
	}
}

func (c *evictionClock) enteredMain(bytes int64) {
	c.entered[c.now[Probation]%maxLap] += bytes
}

// lap returns how long ago the tail of Main was written, in epochs of
// Probation's clock. Overwrites turn Main too but are not seen here, so with
// many of them it errs on the long side, and Main is easier to enter.
func (c *evictionClock) lap(mainBytes int64) int {
	for age := range uint8(maxLap) {
		mainBytes -= c.entered[(c.now[Probation]-age)%maxLap]
		if mainBytes <= 0 {
			return int(age)
		}
	}
	return maxLap
}

const (
	// Probation's share of the capacity: at first, and its bounds.
	initialShare = 0.05
	minShare     = 0.02
	maxShare     = 0.9

	// A ghost younger than nearAge epochs is a near miss, and one younger than
	// farAge a far miss. Each moves the border by so many entries.
	nearAge  = 2.0
	nearStep = 3.0
	farAge   = 14.0
	farStep  = 0.2

	// mainBias scales a near miss of Main. Room is quickly taken from Main and
	// slow to refill with keys as good, and the misses that follow come too late
	// to count as near.
	mainBias = 2.0
)

// split divides the capacity between the logs.
//
// Each returning key is a miss that a larger log would have avoided, and pulls
// the border its way. Near misses measure what a little more room is worth to
// each log, so the border rests where the two are equal. Far misses pull weakly,
// to cross a stretch where a little more room gains nothing and a lot does, as
// when every key is read just once, half a cache later.
type split struct {
	moved float64 // Probation's share, less initialShare
}

// share returns the part of the capacity that Probation should take.
func (s *split) share() float64 { return initialShare + s.moved }

func (s *split) set(share float64) { s.moved = min(max(share, minShare), maxShare) - initialShare }

// regret returns the entries by which Probation, which has this share, should grow for
// the return of a key that left q age epochs ago.
func regret(q Queue, age int, share float64) (step float64) {
	reach := float64(age)
	if reach < nearAge {
		step = nearStep
	}
	if q == Main {
		step *= mainBias
	} else {
		// Probation cannot grow past the whole cache.
		reach += share * epochsPerTurnover
	}
	if reach < farAge {
		step += farStep
	}
	if q == Main {
		return -step
	}
	return step
}

// learned is the saved form of the policy, little-endian and without padding.
// The ghosts in a saved table are dated by its clocks.
type learned struct {
	Version  uint8
	Now      epochs
	Share    float64
	MeanSize float64
	Partial  [2]int64
	Entered  [maxLap]int64
}

const (
	learnedVersion = 1

	// maxLearnedBytes is above any real count of bytes, and far from overflow.
	maxLearnedBytes = 1 << 52
)

// AppendLearned appends what the policy has learned, apart from its table.
func (a *Adaptive) AppendLearned(dst []byte) []byte {
	a.mu.Lock()
	defer a.mu.Unlock()
	// Append fails only for a type that has no fixed size.
	dst, _ = binary.Append(dst, binary.LittleEndian, &learned{
		Version:  learnedVersion,
		Now:      a.clock.now,
		Share:    a.split.share(),
		MeanSize: a.meanSize,
		Partial:  a.clock.partial,
		Entered:  a.clock.entered,
	})
	return dst
}

// RestoreLearned takes back what AppendLearned gave, before or after SetTable.
// If b is not valid, it changes nothing and returns false.
func (a *Adaptive) RestoreLearned(b []byte) bool {
	var l learned
	n, err := binary.Decode(b, binary.LittleEndian, &l)
	if err != nil || n != len(b) || !l.valid() {
		return false
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.clock = evictionClock{now: l.Now, partial: l.Partial, entered: l.Entered}
	a.split.set(l.Share)
	a.meanSize = l.MeanSize
	return true
}

func (l *learned) valid() bool {
	for _, counts := range [][]int64{l.Partial[:], l.Entered[:]} {
		for _, n := range counts {
			if n < 0 || n > maxLearnedBytes {
				return false
			}
		}
	}
	// Written so that a NaN fails.
	return l.Version == learnedVersion &&
		l.Share >= 0 && l.Share <= 1 &&
		l.MeanSize >= 0 && l.MeanSize <= math.MaxUint32
}
