package mem

func prefetch(addr uintptr)
func prefetchSpan(first uintptr, n int)
func prefetchWrite(first, last uintptr)

// LoadFence keeps earlier loads ahead of later ones. An atomic load does not:
// on arm64 it only holds back what follows it.
func LoadFence()

// StoreFence keeps earlier stores ahead of later ones.
func StoreFence()

// PrefetchWrites is PrefetchWrite for the two cache lines at one Address, and one at each of two more.
func PrefetchWrites(pair, second, third uintptr) {
	prefetchWrite(pair, pair+CacheLine)
	prefetchWrite(second, second)
	prefetchWrite(third, third)
}
