package evict

// An Arbiter makes the adaptive policy's decisions for one writer. It works on a copy
// of the policy's terms and notes what it has seen, and merges with the policy each
// time that a thousandth of the cache has gone through its hands. So writers share
// no cache line but the ghosts'. Its calls are serialised by the caller.
//
// Two calls with different hashes may meet in a bucket of ghosts. One ghost is then lost.
type Arbiter struct {
	policy *Adaptive
	terms
	share           float64 // Probation's
	now             epochs
	sweeping, swept bool
	dice            uint32 // varies the rounding of rent from lap to lap
	mergeAt         int64  // bytes
	seen            observations
}

// observations are what has happened since the last merge.
type observations struct {
	bytes                 int64 // admitted and judged
	lateKeys, lateBytes   int64 // admitted to a full cache
	entered, swept        int64 // bytes that entered Main, and that the sweep passed
	evicted               [2]int64
	regret                float64 // by which Probation's share should grow
	fruitful              bool    // the sweep has freed something
	unopposedWas, debtWas int64
}

const (
	mergesPerTurnover = 1024
	mergeWhileFilling = 64 << 10 // bytes
)

// NewArbiter returns an arbiter of the policy.
func (a *Adaptive) NewArbiter() Arbiter {
	arbiter := Arbiter{policy: a}
	arbiter.Merge()
	return arbiter
}

// Merge tells the policy what has happened, and takes its present terms.
func (a *Arbiter) Merge() {
	a.policy.mu.Lock()
	defer a.policy.mu.Unlock()
	a.report()
	a.refresh()
}

func (a *Arbiter) report() {
	p, seen := a.policy, &a.seen
	if seen.bytes > 0 {
		p.meanSize = a.meanSize
	}
	p.unopposed += a.unopposed - seen.unopposedWas
	if seen.evicted != [2]int64{} {
		p.unopposed = a.unopposed
	}
	p.copyDebt = max(p.copyDebt+a.copyDebt-seen.debtWas, 0)
	p.split.set(p.split.share() + seen.regret)
	p.sweep.note(seen)
	p.clock.enteredMain(seen.entered)
	for q, bytes := range seen.evicted {
		p.clock.evicted(Queue(q), bytes, p.capacity)
	}
}

func (a *Arbiter) refresh() {
	p := a.policy
	a.terms, a.share, a.now = p.terms, p.split.share(), p.clock.now
	a.sweeping, a.swept = p.sweep.left > 0, p.sweep.begun
	a.mergeAt = a.capacity / mergesPerTurnover
	if a.capacity == 0 {
		a.mergeAt = mergeWhileFilling
	}
	a.seen = observations{unopposedWas: a.unopposed, debtWas: a.copyDebt}
}

// handle counts bytes toward the next merge, before they are decided on.
func (a *Arbiter) handle(size int) {
	if a.seen.bytes > a.mergeAt {
		a.Merge()
	}
	a.seen.bytes += int64(size)
}

// Next returns the queue whose oldest segment is to be cleaned. It is called once for each segment.
func (a *Arbiter) Next(l Load) Queue {
	a.policy.mu.Lock()
	defer a.policy.mu.Unlock()
	a.report()
	defer a.refresh()
	return a.policy.next(l)
}

// Admit returns the queue and the state for a new key of size bytes.
func (a *Arbiter) Admit(hash uint32, size int) (Queue, State) {
	a.handle(size)
	if a.meanSize == 0 {
		a.meanSize = float64(size)
	}
	a.meanSize += (float64(size) - a.meanSize) * (1 / meanSizeWindow)
	a.unopposed += int64(size)

	// While there is free room, new keys go straight to Main, where they stay until a better
	// key turns up. A loop or a long scan thus gets hits on its second pass, and nothing is copied.
	ghosts := a.policy.table()
	filling := len(ghosts) == 0 || float64(a.unopposed) > refillShare*float64(a.capacity)
	if !filling {
		a.seen.lateKeys++
		a.seen.lateBytes += int64(size)
	}

	q, s := Probation, State(0)
	if g := ghosts.take(hash); g != 0 {
		q, s = a.readmit(g, a.weight(size))
	} else if filling && a.weight(size) <= bulkyWeight {
		q, s = Main, unproven
	}
	if q == Main {
		a.seen.entered += int64(size)
	}
	return q, s
}

// readmit places a key that has left a ghost. One that Main evicted has already
// gone a whole lap without a hit, so only size can speak for it.
func (a *Arbiter) readmit(g ghost, weight float64) (Queue, State) {
	age := g.age(a.now)
	if a.capacity > 0 {
		a.seen.regret += regret(g.queue(), age, a.share) * a.meanSize / float64(a.capacity)
	}
	if weight <= tinyWeight || g.queue() == Probation && float64(age+1)*weight <= a.maxGhostAge {
		return Main, 0
	}
	return Probation, seenBefore
}

// Judge decides whether the entry at the tail of q is kept, and gives the state
// that it takes to the head of Main if it is.
//
// If all of Main is hot, it would take several laps to find a victim, while a
// writer waits; with readers at work, for ever. So copying has a budget, beyond
// which a few entries are rejected whatever their state.
func (a *Arbiter) Judge(q Queue, hash uint32, size int, s State) (keep bool, next State) {
	a.handle(size)
	if q == Main && a.sweeping {
		keep = survivesSweep(s)
		a.seen.swept += int64(size)
		a.seen.fruitful = a.seen.fruitful || !keep
		return keep, s
	}
	if q == Probation {
		keep = a.promotes(s, a.weight(size))
		if s.credit() == 0 && s.hits() < provingHits {
			keep, next = keep && !a.swept, unproven
		}
	} else {
		keep, next = a.chargeRent(hash, s, a.weight(size))
		if s == unproven {
			next = unproven
		}
	}
	if !keep || float64(a.copyDebt) > copyBurstShare*float64(a.capacity) {
		a.copyDebt = max(a.copyDebt-int64(maxCopyRatio)*int64(size), 0)
		return false, next
	}
	a.copyDebt += int64(size)
	a.seen.entered += int64(size)
	return true, next
}

// promotes reports whether an entry has earned its way out of Probation.
func (a *Arbiter) promotes(s State, weight float64) bool {
	earned := float64(s.hits())
	if s.credit() == 0 && a.share <= longProbation {
		earned /= 2
	}
	return earned+tinyWeight >= weight || s.hits() == maxHits
}

// chargeRent takes the price of another lap of Main from an entry's hits and
// credit. The price is its weight, rounded at random so as to be right on
// average. An entry with a full count of hits may have had any number, and stays.
func (a *Arbiter) chargeRent(hash uint32, s State, weight float64) (keep bool, next State) {
	const goldenRatio = 0x9e3779b9 // of 2^32
	a.dice += goldenRatio
	fraction := float64((hash^a.dice)*goldenRatio) / (1 << 32)
	rent := int(min(max(weight, minRent), maxHits+maxCredit) + fraction)
	left := s.hits() + s.credit() - rent
	return left >= 0 || s.hits() == maxHits, stateOfCredit(left)
}

// Evicted records that an entry which Judge rejected has left the cache.
func (a *Arbiter) Evicted(q Queue, hash uint32, size int) {
	a.unopposed = 0
	a.seen.evicted[q] += int64(size)
	a.policy.table().add(hash, q, a.now)
}

// weight returns size as a multiple of the mean size.
func (a *Arbiter) weight(size int) float64 {
	if a.meanSize < 1 {
		return 1
	}
	return float64(size) / a.meanSize
}
