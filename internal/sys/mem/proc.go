package mem

import (
	"sync/atomic"
	_ "unsafe" // for go:linkname
)

// The runtime keeps these two for packages outside it; see go.dev/issue/67401. Nothing
// waits between them here, so being pinned cannot block the scheduler.

//go:linkname procPin runtime.procPin
func procPin() int

//go:linkname procUnpin runtime.procUnpin
func procUnpin()

// Processor returns the number of the scheduler's P that the caller was running on a
// moment ago, from 0 to GOMAXPROCS-1. Only speed may depend on it.
func Processor() int {
	p := procPin()
	procUnpin()
	return p
}

// A ProcCounter is a count that any goroutine may raise, without a barrier or a shared cache line. The zero value is ready.
type ProcCounter struct {
	_       [CacheLine]byte
	stripes [64]struct {
		own    Counter      // of the P with the stripe's number, which nothing preempts while it is pinned
		shared atomic.Int64 // of the Ps beyond the last stripe
		_      [CacheLine - 16]byte
	}
}

// Inc adds one.
func (c *ProcCounter) Inc() {
	p := uint(procPin())
	stripe := &c.stripes[p%uint(len(c.stripes))]
	if p < uint(len(c.stripes)) {
		stripe.own.Add(1)
	} else {
		stripe.shared.Add(1)
	}
	procUnpin()
}

// Load returns the count.
func (c *ProcCounter) Load() (n int64) {
	for i := range c.stripes {
		n += c.stripes[i].own.Load() + c.stripes[i].shared.Load()
	}
	return n
}

// StackTag returns a number that mostly stays the same for calls from one place in
// one goroutine, and mostly differs between goroutines, whose stacks do not overlap.
func StackTag() uint32 {
	const smallestStack = 2 << 10
	var local byte
	return uint32(Address(&local) / smallestStack)
}
