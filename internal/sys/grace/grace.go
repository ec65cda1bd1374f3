// Package grace lets memory be unmapped while readers take no lock.
//
// A reader brackets its loads with Enter and Leave. A writer first makes the
// memory unreachable, then waits for the readers that were already inside, as
// Linux's sleepable RCU does. Each reader counts on a cache line of its own, and
// leaving doubles as counting a hit or a miss, so a read writes no shared line.
package grace

import (
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/thermos-cache/thermos/internal/sys/lock"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// An Outcome is what a read came to.
type Outcome uint8

// The outcomes. Neither is for a read that the statistics do not count.
const (
	Neither Outcome = iota
	Hit
	Miss
)

const stripeBits = 8

// A Pass stands for one reader between Enter and Leave.
type Pass struct {
	entered atomic.Uint64
	left    [3]atomic.Uint64 // by Outcome
}

// Readers tracks the readers of one cache. The zero value is ready.
type Readers struct {
	_       [mem.CacheLine]byte      // every check for nil loads this line, so no reader stores to it
	stripes [1 << stripeBits][2]Pass // one cache line each, by phase
	phase   atomic.Uint32
	_       [mem.CacheLine]byte

	waitMu    sync.Mutex // one waiter flips the phase at a time
	collectMu sync.Mutex
	queueMu   sync.Mutex
	queue     []func()

	// Barrier, if set, waits for others who use the same memory under locks of their own.
	Barrier func()
}

// Enter begins a read. Until Leave, the reader must not wait for anyone who calls Wait.
func (r *Readers) Enter() *Pass {
	p := &r.stripes[stripe()][r.phase.Load()&1]
	p.entered.Add(1)
	lock.Pass(1)
	return p
}

// Leave ends a read.
func (p *Pass) Leave(o Outcome) {
	p.left[o].Add(1)
	lock.Pass(-1)
}

// Count adds reads that were not counted by Leave.
func (r *Readers) Count(hits, misses int) {
	p := &r.stripes[stripe()][0]
	p.entered.Add(uint64(hits + misses))
	if hits > 0 {
		p.left[Hit].Add(uint64(hits))
	}
	if misses > 0 {
		p.left[Miss].Add(uint64(misses))
	}
}

func stripe() uint32 { return mem.StackTag() * 0x9e3779b1 >> (32 - stripeBits) }

// Totals returns the hits and misses so far.
func (r *Readers) Totals() (hits, misses int64) {
	for i := range r.stripes {
		for phase := range r.stripes[i] {
			p := &r.stripes[i][phase]
			hits += int64(p.left[Hit].Load())
			misses += int64(p.left[Miss].Load())
		}
	}
	return hits, misses
}

// Wait returns once every reader that entered before the call has left.
//
// New readers use the other phase, so they cannot keep it waiting. Both phases
// are drained, because a reader may have loaded the phase long before it counts.
func (r *Readers) Wait() {
	r.waitMu.Lock()
	defer r.waitMu.Unlock()
	current := r.phase.Load()
	r.drain(current ^ 1)
	r.phase.Store(current ^ 1)
	r.drain(current)
}

func (r *Readers) drain(phase uint32) {
	for i := range r.stripes {
		// It must not sleep: under testing/synctest the clock stands still while
		// anyone waits for a mutex, and the reader may be doing just that.
		for !r.stripes[i][phase].empty() {
			runtime.Gosched()
		}
	}
}

// empty reads the exits first: if they equal the entries read after them,
// there was an instant with nobody inside.
func (p *Pass) empty() bool {
	left := p.left[Neither].Load() + p.left[Hit].Load() + p.left[Miss].Load()
	return left == p.entered.Load()
}

// Defer has a later Collect call free, for memory that new readers cannot reach.
func (r *Readers) Defer(free func()) {
	r.queueMu.Lock()
	defer r.queueMu.Unlock()
	r.queue = append(r.queue, free)
}

// Collect waits for the present readers and runs what was deferred, if anything was.
// When it returns, all that was deferred before it has run.
func (r *Readers) Collect() {
	lock.MayWait("collecting")
	r.collectMu.Lock()
	defer r.collectMu.Unlock()
	r.queueMu.Lock()
	queue := r.queue
	r.queue = nil
	r.queueMu.Unlock()
	if len(queue) == 0 {
		return
	}
	r.Wait()
	if r.Barrier != nil {
		r.Barrier()
	}
	for _, free := range queue {
		free()
	}
}

// An Epoch counts the moments at which mapped memory began to change its
// meaning: a segment was given up, or a part of the index moved. What a reader
// loaded between Begin and a true Holds is consistent.
type Epoch struct {
	_ [mem.CacheLine]byte
	n atomic.Uint32
	_ [mem.CacheLine]byte
}

// Begin starts an optimistic read.
func (e *Epoch) Begin() uint32 { return e.n.Load() }

// Holds reports whether nothing was moved since Begin gave began.
func (e *Epoch) Holds(began uint32) bool {
	mem.LoadFence()
	return e.n.Load() == began
}

// Advance is called after memory was made unreachable, and before it is overwritten.
func (e *Epoch) Advance() {
	e.n.Add(1)
	mem.StoreFence()
}
