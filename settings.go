package thermos

import (
	"fmt"
	"strings"
	"time"

	"github.com/thermos-cache/thermos/evict"
	"github.com/thermos-cache/thermos/internal/budget"
)

// Settings are stored with a cache, and can change while it runs. The names in
// brackets are Redis's.
type Settings struct {
	MaxMemory    int64         // [maxmemory] bytes of files, index and tables together
	Policy       Policy        // [maxmemory-policy]
	Samples      int           // [maxmemory-samples] a victim is about the worst of so many candidates
	LFULogFactor int           // [lfu-log-factor] the higher, the more hits a step of the counter takes
	LFUDecayTime time.Duration // [lfu-decay-time] idle time that costs one step; 0 for none
	Hz           int           // [hz] background ticks a second
}

func settingsOf(s budget.Settings) Settings {
	return Settings{s.MaxMemory, Policy(s.Policy), s.Samples, s.LFULogFactor, s.LFUDecayTime, s.Hz}
}

// Settings returns the settings in force.
func (c *Cache) Settings() Settings { return settingsOf(c.engine.Settings()) }

// Configure changes the settings of the running cache, and stores them. change gets
// the present ones, and is called again if another Configure comes in between.
//
// A higher MaxMemory keeps everything. A lower one evicts what the policy values
// least, and has given the disk back when Configure returns. If the policy may not
// evict enough, the error is [ErrFull] and nothing changes. Other calls go on meanwhile.
func (c *Cache) Configure(change func(*Settings)) error {
	return c.engine.Configure(func(present budget.Settings) (budget.Settings, error) {
		s := settingsOf(present)
		change(&s)
		next := budget.Settings{
			MaxMemory: s.MaxMemory, Policy: evict.Policy(s.Policy), Samples: s.Samples,
			LFULogFactor: s.LFULogFactor, LFUDecayTime: s.LFUDecayTime, Hz: s.Hz,
		}
		return next, next.Validate()
	})
}

// A Policy says which entries leave when the cache is full. Apart from
// AllKeysAdaptive, the policies are Redis's. A Volatile one evicts only entries
// with a deadline, and is NoEviction when there are none.
type Policy uint8

// The policies.
const (
	AllKeysAdaptive = Policy(evict.AllKeysAdaptive) // the default: weighs recency, frequency and size
	AllKeysLRU      = Policy(evict.AllKeysLRU)      // the longest idle
	AllKeysLFU      = Policy(evict.AllKeysLFU)      // the least often used
	AllKeysRandom   = Policy(evict.AllKeysRandom)   // any
	AllKeysLRM      = Policy(evict.AllKeysLRM)      // the longest unmodified
	VolatileLRU     = Policy(evict.VolatileLRU)
	VolatileLFU     = Policy(evict.VolatileLFU)
	VolatileRandom  = Policy(evict.VolatileRandom)
	VolatileLRM     = Policy(evict.VolatileLRM)
	VolatileTTL     = Policy(evict.VolatileTTL) // the nearest deadline
	NoEviction      = Policy(evict.NoEviction)  // none: a write that needs room returns ErrFull
)

// ParsePolicy returns the policy with a name such as "allkeys-lru", in any letter case.
func ParsePolicy(name string) (Policy, error) {
	var names []string
	for p := AllKeysAdaptive; p <= NoEviction; p++ {
		if strings.EqualFold(name, p.String()) {
			return p, nil
		}
		names = append(names, p.String())
	}
	return 0, invalid("unknown policy %q; the policies are %s", name, strings.Join(names, ", "))
}

// String returns the name that [ParsePolicy] takes.
func (p Policy) String() string {
	if !evict.Policy(p).Valid() {
		return fmt.Sprintf("Policy(%d)", uint8(p))
	}
	return evict.Policy(p).Name()
}

// MarshalText returns the name, or nothing for the zero Policy.
func (p Policy) MarshalText() ([]byte, error) {
	if p == 0 {
		return nil, nil
	}
	return []byte(p.String()), nil
}

// UnmarshalText is [ParsePolicy], for flags and configuration files. Empty text is the zero Policy.
func (p *Policy) UnmarshalText(text []byte) (err error) {
	*p = 0
	if len(text) > 0 {
		*p, err = ParsePolicy(string(text))
	}
	return err
}
