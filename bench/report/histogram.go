package report

import (
	"math"
	"math/bits"
	"time"
)

// Each doubling of a duration is split into 2^stepBits buckets, for an error under 1.6%.
const stepBits = 6

// A Histogram counts durations without allocating. The zero value is empty.
type Histogram struct {
	counts [(64 - stepBits) << stepBits]int64
	total  int64
}

// Add counts a duration, which must not be negative.
func (h *Histogram) Add(d time.Duration) {
	shift := max(bits.Len64(uint64(d))-stepBits-1, 0)
	h.counts[shift<<stepBits+int(d>>shift)]++
	h.total++
}

// Count returns how many durations were added.
func (h *Histogram) Count() int64 { return h.total }

// Merge adds all that other has counted.
func (h *Histogram) Merge(other *Histogram) {
	for i := range other.counts {
		h.counts[i] += other.counts[i]
	}
	h.total += other.total
}

// Quantile returns the duration that a share q of all do not pass, rounded up to the
// end of its bucket. That of an empty histogram is zero.
func (h *Histogram) Quantile(q float64) time.Duration {
	left := int64(math.Ceil(q * float64(h.total)))
	for i := range h.counts {
		left -= h.counts[i]
		if left <= 0 {
			shift := max(i>>stepBits-1, 0)
			return time.Duration(i-shift<<stepBits+1)<<shift - 1
		}
	}
	return 0
}
