package evict

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// The clock ticks once a second, as Redis's does, and also whenever Bump says that
// a small share of the cache was written. So entries stay apart even when the
// cache turns over within a second. The price is that ticks are not seconds: a
// short list of anchors says when which tick began, and idle times are read off
// it. When the list is full, the anchor goes whose loss changes them least.
const (
	fieldBits  = 24
	fieldMask  = 1<<fieldBits - 1
	maxAnchors = 256

	// A step of the system clock moves the ticks by at most three days' worth, so
	// that it cannot lap them. The anchors still have its full length.
	maxStep = 1 << 18
	// Callers that race to Advance can be this many seconds out of order.
	jitter = 2
)

// An anchor says that a tick began after so many elapsed seconds.
type anchor struct{ tick, elapsed int64 }

// A Clock is the cached time. It is safe for concurrent use.
type Clock struct {
	tick   atomic.Int64
	minute atomic.Uint32 // Unix minutes, modulo 2^16
	second atomic.Int64  // Unix seconds

	mu      sync.Mutex
	anchors []anchor // in order; empty before the first Advance
}

// Advance refreshes the clock. When the system clock steps back, no time passes.
func (c *Clock) Advance(unixMilli int64) {
	second := unixMilli / 1000
	if uint64(c.second.Load()-second) > jitter || second <= 0 {
		c.advance(second)
	}
}

func (c *Clock) advance(second int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	passed := second - c.second.Load()
	if len(c.anchors) == 0 {
		c.anchors, passed = []anchor{{c.tick.Load(), 0}}, 0
	} else if passed <= 0 && passed >= -jitter {
		return
	}
	c.second.Store(second)
	c.minute.Store(uint32(uint16(second / 60)))
	if passed > 0 {
		step := min(passed, maxStep)
		tick, elapsed := c.tick.Add(step), c.anchors[len(c.anchors)-1].elapsed
		c.anchor(anchor{tick - step, elapsed})
		c.anchor(anchor{tick, elapsed + passed})
	}
}

func (c *Clock) anchor(next anchor) {
	n := len(c.anchors)
	last := c.anchors[n-1]
	if next.tick == last.tick {
		return
	}
	if n > 1 && next.tick-c.anchors[n-2].tick == next.elapsed-c.anchors[n-2].elapsed &&
		next.tick-last.tick == next.elapsed-last.elapsed {
		c.anchors[n-1] = next // still one tick a second
		return
	}
	c.anchors = append(c.anchors, next)
	if n < maxAnchors {
		return
	}
	drop, least := 1, math.Inf(1)
	for i := 1; i < n; i++ {
		a := c.anchors[i]
		off := math.Abs(float64(between(c.anchors[i-1], c.anchors[i+1], a.tick) - a.elapsed))
		if cost := (off + 1) / float64(next.elapsed-a.elapsed+1); cost < least {
			drop, least = i, cost
		}
	}
	c.anchors = slices.Delete(c.anchors, drop, drop+1)
}

// between returns the elapsed seconds at a tick that lies between two anchors.
func between(a, b anchor, tick int64) int64 {
	return a.elapsed + int64(math.Round(float64(tick-a.tick)*float64(b.elapsed-a.elapsed)/float64(b.tick-a.tick)))
}

// Bump adds a tick.
func (c *Clock) Bump() { c.tick.Add(1) }

// ticksSince returns the ticks since a stamp of so many bits, across a wrap too.
func (c *Clock) ticksSince(stamp uint32, bits int) int64 {
	return (c.tick.Load() - int64(stamp)) & (1<<bits - 1)
}

// idle returns the time since a stamp of so many bits.
func (c *Clock) idle(stamp uint32, bits int) time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	tick := c.tick.Load() - c.ticksSince(stamp, bits)
	i, _ := slices.BinarySearchFunc(c.anchors, tick, func(a anchor, t int64) int { return cmp.Compare(a.tick, t) })
	if i == len(c.anchors) {
		return 0
	}
	then := c.anchors[i].elapsed - (c.anchors[i].tick - tick)
	if i > 0 {
		then = between(c.anchors[i-1], c.anchors[i], tick)
	}
	const longest = math.MaxInt64 / int64(time.Second)
	return time.Duration(min(c.anchors[len(c.anchors)-1].elapsed-then, longest)) * time.Second
}

// rewind forgets the past, so that every tick before now is one second long.
func (c *Clock) rewind() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.anchors = append(c.anchors[:0], anchor{c.tick.Load(), 0})
}

// Append appends the clock's state: the tick, the second, and the anchors.
func (c *Clock) Append(dst []byte) []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, a := range append([]anchor{{c.tick.Load(), c.second.Load()}}, c.anchors...) {
		dst = binary.LittleEndian.AppendUint64(dst, uint64(a.tick))
		dst = binary.LittleEndian.AppendUint64(dst, uint64(a.elapsed))
	}
	return dst
}

// Restore takes back what Append gave, and reports whether it made sense.
func (c *Clock) Restore(b []byte) bool {
	const pair, sane = 16, 1 << 56
	if len(b) < 2*pair || len(b)%pair != 0 || len(b) > (maxAnchors+2)*pair {
		return false
	}
	var pairs []anchor
	for ; len(b) > 0; b = b[pair:] {
		pairs = append(pairs, anchor{int64(binary.LittleEndian.Uint64(b)), int64(binary.LittleEndian.Uint64(b[8:]))})
	}
	now, anchors, prev := pairs[0], pairs[1:], anchor{-1, 0}
	for _, a := range anchors {
		if a.tick <= prev.tick || a.tick > now.tick || a.elapsed < prev.elapsed || a.elapsed > sane {
			return false
		}
		prev = a
	}
	if now.tick > sane || now.elapsed > sane || now.elapsed < -sane {
		return false
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.anchors = anchors
	c.tick.Store(now.tick)
	c.second.Store(now.elapsed)
	c.minute.Store(uint32(uint16(now.elapsed / 60)))
	return true
}
