package mem

func prefetch(addr uintptr)
func prefetchSpan(first uintptr, n int)
func prefetchWrite(first, last uintptr)

// LoadFence keeps earlier loads ahead of later ones, as x86 does by itself.
func LoadFence() {}

// StoreFence keeps earlier stores ahead of later ones, as x86 does by itself.
func StoreFence() {}

// PrefetchWrites is PrefetchWrite for the two cache lines at one Address, and one at each of two more.
func PrefetchWrites(pair, second, third uintptr)
