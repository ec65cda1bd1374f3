package budget

import (
	"math"
	"math/bits"
	"time"

	"github.com/thermos-cache/thermos/arena/logs"
	"github.com/thermos-cache/thermos/arena/meta"
	"github.com/thermos-cache/thermos/evict"
	"github.com/thermos-cache/thermos/internal/errs"
)

// Settings are stored with a cache, and can change while it runs.
type Settings struct {
	MaxMemory    int64
	Policy       evict.Policy
	Samples      int
	LFULogFactor int
	LFUDecayTime time.Duration
	Hz           int
}

const (
	minMemory  = 1 << 20
	maxSamples = 64
	maxHz      = 500
	// MaxMappable is what a 32-bit process can be sure to map beside its heap.
	MaxMappable = 1 << 30
)

// DefaultSettings returns those of a new cache.
func DefaultSettings() Settings {
	return Settings{MaxMemory: 256 << 20, Policy: evict.AllKeysAdaptive, Samples: 5, LFULogFactor: 10, LFUDecayTime: time.Minute, Hz: 10}
}

// Validate returns errs.ErrInvalid for settings that make no sense.
func (s Settings) Validate() error {
	switch {
	case s.MaxMemory < minMemory:
		return errs.Explain(errs.ErrInvalid, "MaxMemory of %v is under the minimum of 1 MiB", errs.Size(s.MaxMemory))
	case bits.UintSize == 32 && s.MaxMemory > MaxMappable:
		return errs.Explain(errs.ErrInvalid, "MaxMemory of %v cannot be mapped by a 32-bit process; the most is 1 GiB", errs.Size(s.MaxMemory))
	case !s.Policy.Valid():
		return errs.Explain(errs.ErrInvalid, "Policy(%d) is not a policy", uint8(s.Policy))
	case s.Samples < 1 || s.Samples > maxSamples:
		return errs.Explain(errs.ErrInvalid, "Samples of %d is not from 1 to %d", s.Samples, maxSamples)
	case s.LFULogFactor < 0 || int64(s.LFULogFactor) > math.MaxInt32:
		return errs.Explain(errs.ErrInvalid, "LFULogFactor of %d is not from 0 to %d", s.LFULogFactor, math.MaxInt32)
	case s.LFUDecayTime < 0 || s.LFUDecayTime%time.Minute != 0:
		return errs.Explain(errs.ErrInvalid, "LFUDecayTime of %v is not a whole number of minutes, 0 or more", s.LFUDecayTime)
	case s.Hz < 1 || s.Hz > maxHz:
		return errs.Explain(errs.ErrInvalid, "Hz of %d is not from 1 to %d", s.Hz, maxHz)
	}
	return nil
}

// Stored returns the settings as the metadata has them.
func (s Settings) Stored() meta.Settings {
	return meta.Settings{
		s.MaxMemory, int64(s.Policy), int64(s.Samples), int64(s.LFULogFactor), int64(s.LFUDecayTime / time.Minute), int64(s.Hz),
	}
}

// LoadSettings is the reverse of Stored.
func LoadSettings(n *meta.Settings) Settings {
	return Settings{n[0], evict.Policy(n[1]), int(n[2]), int(n[3]), time.Duration(n[4]) * time.Minute, int(n[5])}
}

// Tick returns the time between two ticks of the background work.
func (s Settings) Tick() time.Duration { return time.Second / time.Duration(s.Hz) }

// Protection returns what a power cut must not lose.
func (s Settings) Protection() logs.Protection {
	switch {
	case s.Policy.AllKeys():
		return logs.ProtectNone
	case s.Policy.Volatile():
		return logs.ProtectPermanent
	}
	return logs.ProtectAll
}
