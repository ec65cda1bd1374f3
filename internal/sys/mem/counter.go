package mem

import "sync/atomic"

// A Counter is a number that one goroutine at a time changes, under a lock of its
// own, and that any may load. Whoever loads a value sees all that was stored before
// it. Changing it costs no barrier.
type Counter struct {
	_ [0]atomic.Int64 // aligns n on 32-bit platforms
	n uint64
}

// Load returns the value.
func (c *Counter) Load() int64 { return int64(atomic.LoadUint64(&c.n)) }

// Store sets the value.
func (c *Counter) Store(n int64) { Release64(&c.n, uint64(n)) }

// Add changes the value by n.
func (c *Counter) Add(n int64) { c.Store(c.Load() + n) }

// Publish stores n only if it is new, so that the cache line stays shared among those who load it.
func Publish(v *atomic.Int64, n int64) {
	if v.Load() != n {
		v.Store(n)
	}
}
