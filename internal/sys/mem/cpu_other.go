//go:build !amd64 && !arm64

package mem

import "sync/atomic"

func prefetch(uintptr)           {}
func prefetchSpan(uintptr, int)  {}
func prefetchWrite(_, _ uintptr) {}

// LoadFence keeps earlier loads ahead of later ones.
func LoadFence() { fence() }

// StoreFence keeps earlier stores ahead of later ones.
func StoreFence() { fence() }

// fence is a full barrier made of a release and an acquire on one word.
func fence() {
	var word atomic.Uint32
	word.Add(1)
	word.Load()
}

// PrefetchWrites is PrefetchWrite for the two cache lines at one Address, and one at each of two more.
func PrefetchWrites(pair, second, third uintptr) {
	prefetchWrite(pair, pair+CacheLine)
	prefetchWrite(second, second)
	prefetchWrite(third, third)
}
