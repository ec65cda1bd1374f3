package evict

import (
	"sync"
	"sync/atomic"

	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// Load describes the two queues when room is needed.
type Load struct {
	Bytes    [2]int64 // taken by each log, indexed by Queue
	Capacity int64    // bytes that both logs together may take
	Hits     int64    // running total of read hits
}

// Adaptive is the allkeys-adaptive policy.
//
// Its frame is S3-FIFO (Yang and others, SOSP 2023). New keys wait in
// Probation, where most are never read again and leave without being copied.
// Those that are read move to Main, and stay for as long as their hits pay for
// each lap. Evicted keys leave ghosts. Three things are added to that frame:
//
//   - Ghosts move the border between the logs, as in ARC (Megiddo and Modha,
//     FAST 2003), so the policy ranges from near LRU to near LFU.
//   - A key that returns enters Main only if it came back faster than Main
//     turns over, as in LIRS (Jiang and Zhang, SIGMETRICS 2002), so a loop
//     cannot flush the part of itself that is cached.
//   - Every test is weighed by size, as in GreedyDual-Size (Cao and Irani,
//     USITS 1997). This favours the share of requests that hit over the share
//     of bytes.
//
// The zero value is ready, and safe for concurrent use. Each writer decides through an
// Arbiter of its own, which comes here only now and then.
type Adaptive struct {
	ghosts atomic.Pointer[ghostTable]
	_      [mem.CacheLine]byte

	mu sync.Mutex
	terms
	clock evictionClock
	split split
	sweep sweep
}

// terms are what a decision depends on.
type terms struct {
	meanSize    float64 // of recent new entries, in bytes; 0 before the first
	capacity    int64   // bytes, as of the last Next; 0 before the first
	maxGhostAge float64 // epochs within which a returning key enters Main
	unopposed   int64   // bytes admitted since the last eviction
	copyDebt    int64   // bytes kept, less what rejections have paid off
}

// Sizes below are weights: multiples of the mean size.
const (
	// meanSizeWindow is the number of new entries that the mean size follows.
	meanSizeWindow = 1024.0

	// An entry of at most tinyWeight is worth a lap of Main without any hit.
	tinyWeight = 0.25

	// An entry above bulkyWeight is not put in Main just because there is room.
	bulkyWeight = 2.0

	// minRent, in credit for a lap, makes even the smallest entries leave.
	minRent = 0.125

	// lapMargin is the part of a lap of Main within which a key must return to
	// be let in. At a whole lap, Main would settle at turning over exactly as
	// fast as a loop does, and lose many entries just before their hit.
	lapMargin = 0.85

	// minGhostAge, in epochs, keeps Main open to keys that return promptly,
	// however fast it turns.
	minGhostAge = 8.0

	// Main lets in any returning key while Probation is over its target by
	// spareShare of the capacity, since nothing in Main has to make way.
	spareShare = 0.05

	// Hits that follow a write closely say little about later use, so in a short
	// Probation it takes two to be promoted. Above longProbation, a share of the
	// capacity, one is enough.
	longProbation = 0.5

	// Probation has room for so many entries of the mean size, however large that is.
	minProbationEntries = 4

	// The cache is taken to have free room again once refillShare of its
	// capacity has been admitted without an eviction.
	refillShare = 0.25

	// Copying may run ahead by copyBurstShare of the capacity. Past that, at
	// most maxCopyRatio bytes are kept for each byte rejected.
	copyBurstShare = 0.0625
	maxCopyRatio   = 16.0
)

// SetTable gives the policy zeroed memory for its ghosts, of a length from
// TableWords, or nil for none. Calls that are under way may still use the previous table.
func (a *Adaptive) SetTable(words []uint32) {
	table := ghostTable(words)
	table.inherit(a.table())
	a.ghosts.Store(&table)
}

// Forget drops what the policy has learned, apart from its table.
func (a *Adaptive) Forget() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.terms, a.clock, a.split, a.sweep = terms{}, evictionClock{}, split{}, sweep{}
}

// Table returns the memory of the ghosts, or nil.
func (a *Adaptive) Table() []uint32 { return a.table() }

func (a *Adaptive) table() ghostTable {
	if t := a.ghosts.Load(); t != nil {
		return *t
	}
	return nil
}

// Address returns where the ghosts are that a decision on hash will use, for prefetching; or 0.
func (a *Adaptive) Address(hash uint32) uintptr {
	if t := a.table(); len(t) > 0 {
		return mem.Address(&t[0]) + uintptr(ghostWord(len(t), hash))*4
	}
	return 0
}

// next returns the queue whose oldest segment is to be cleaned.
func (a *Adaptive) next(l Load) Queue {
	a.capacity = max(l.Capacity, 1)
	share := max(a.split.share(), min(minProbationEntries*a.meanSize/float64(a.capacity), longProbation))
	excess := float64(l.Bytes[Probation])/float64(a.capacity) - share

	a.maxGhostAge = max(lapMargin*float64(a.clock.lap(l.Bytes[Main])), minGhostAge)
	if excess > spareShare {
		a.maxGhostAge = anyAge
	}
	if !a.sweep.takesNext(l) && excess > 0 || l.Bytes[Main] == 0 {
		return Probation
	}
	return Main
}
