package evict

// PoolSize is the number of candidates that a Pool keeps.
const PoolSize = 16

// A Candidate is an entry as it was when it was sampled.
type Candidate struct {
	Score    int64
	Hash     uint32
	Field    uint32
	Deadline int64 // Unix milliseconds; 0 unless the policy is a volatile one
}

// A Pool remembers the best victims of past samples. Five samples alone would
// often hold no old entry; with the pool, the choice comes close to exact LRU.
// The zero value is empty.
type Pool struct {
	items [PoolSize]Candidate // by rising score
	n     int
}

// Offer adds c, unless the pool is full of better candidates or has it already.
func (p *Pool) Offer(c Candidate) {
	if p.n == PoolSize && c.Score <= p.items[0].Score {
		return
	}
	at := 0
	for i := range p.items[:p.n] {
		if held := &p.items[i]; held.Hash == c.Hash && held.Field == c.Field && held.Deadline == c.Deadline {
			return
		} else if held.Score < c.Score {
			at = i + 1
		}
	}
	if p.n == PoolSize {
		at--
		copy(p.items[:at], p.items[1:])
	} else {
		copy(p.items[at+1:], p.items[at:p.n])
		p.n++
	}
	p.items[at] = c
}

// Best returns the candidate that Take would.
func (p *Pool) Best() (c Candidate, ok bool) { return p.items[max(p.n-1, 0)], p.n > 0 }

// Take removes and gives the best candidate.
func (p *Pool) Take() (c Candidate, ok bool) {
	if p.n == 0 {
		return Candidate{}, false
	}
	p.n--
	return p.items[p.n], true
}

// All returns the candidates, until the pool next changes.
func (p *Pool) All() []Candidate { return p.items[:p.n] }
