// Package evict decides which entries leave: the policies, the clocks, the LFU
// counter, the pool of candidates and the adaptive policy. It owns the meaning
// of the 24-bit lru field. The sampled policies follow Redis's evict.c.
//
// It is not a supported API.
package evict

// A Policy is a way to choose victims. The numbers are stored with a cache.
type Policy uint8

// The policies. Zero is none.
const (
	AllKeysAdaptive Policy = iota + 1
	AllKeysLRU
	AllKeysLFU
	AllKeysRandom
	AllKeysLRM
	VolatileLRU
	VolatileLFU
	VolatileRandom
	VolatileLRM
	VolatileTTL
	NoEviction
)

var policyNames = [...]string{
	AllKeysAdaptive: "allkeys-adaptive",
	AllKeysLRU:      "allkeys-lru",
	AllKeysLFU:      "allkeys-lfu",
	AllKeysRandom:   "allkeys-random",
	AllKeysLRM:      "allkeys-lrm",
	VolatileLRU:     "volatile-lru",
	VolatileLFU:     "volatile-lfu",
	VolatileRandom:  "volatile-random",
	VolatileLRM:     "volatile-lrm",
	VolatileTTL:     "volatile-ttl",
	NoEviction:      "noeviction",
}

// Valid reports whether p is one of the policies.
func (p Policy) Valid() bool { return p >= AllKeysAdaptive && p <= NoEviction }

// Name returns a valid policy's name, as Redis spells it.
func (p Policy) Name() string { return policyNames[p] }

// AllKeys reports whether any entry may be evicted.
func (p Policy) AllKeys() bool { return p <= AllKeysLRM }

// Volatile reports whether the candidates are the entries with a deadline.
func (p Policy) Volatile() bool { return p >= VolatileLRU && p <= VolatileTTL }

// Random reports whether the policy takes any candidate, without the pool.
func (p Policy) Random() bool { return p == AllKeysRandom || p == VolatileRandom }

// A Family is a meaning of the lru field.
type Family uint8

// The families. Policies that do not use the field keep idle time in it, as in Redis.
const (
	Recency   Family = iota + 1 // the clock at the last access
	Modified                    // the clock at the last write
	Frequency                   // minute (16 bits) | counter (8)
	Learned                     // the clock's low bits | the adaptive policy's State
)

// Family returns what the lru field means under p.
func (p Policy) Family() Family {
	switch p {
	case AllKeysAdaptive:
		return Learned
	case AllKeysLFU, VolatileLFU:
		return Frequency
	case AllKeysLRM, VolatileLRM:
		return Modified
	default:
		return Recency
	}
}
