package evict

import (
	"math"
	"sync/atomic"
	"time"
)

const (
	stateMask = 1<<StateBits - 1
	stampBits = fieldBits - StateBits // of a Learned field

	// heatStep is how many steps of the LFU counter one step of heat stands for.
	heatStep = 2
)

// A Ranker reads and writes lru fields as the current family means them. It is
// safe for concurrent use.
type Ranker struct {
	Clock        Clock
	family       atomic.Uint32
	logFactor    atomic.Uint32
	decayMinutes atomic.Uint32
}

// Family returns the current family.
func (r *Ranker) Family() Family { return Family(r.family.Load()) }

// SetFamily changes the family. The caller converts the fields.
func (r *Ranker) SetFamily(f Family) { r.family.Store(uint32(f)) }

// TuneLFU sets lfu-log-factor and lfu-decay-time.
func (r *Ranker) TuneLFU(logFactor int, decay time.Duration) {
	r.logFactor.Store(uint32(logFactor))
	r.decayMinutes.Store(uint32(decay / time.Minute))
}

func (r *Ranker) stamp() uint32 { return uint32(r.Clock.tick.Load()) & fieldMask }

func learnedField(stamp uint32, s State) uint32 { return (stamp<<StateBits | uint32(s)) & fieldMask }

// StateOf returns the adaptive policy's part of a Learned field.
func StateOf(field uint32) State { return State(field & stateMask) }

// WithState returns a Learned field with another state and the same idle time.
func WithState(field uint32, s State) uint32 { return field&^stateMask | uint32(s) }

// Fresh returns the field of a new entry. Only the adaptive policy uses s.
func (r *Ranker) Fresh(s State) uint32 {
	switch r.Family() {
	case Learned:
		return learnedField(r.stamp(), s)
	case Frequency:
		return lfuField(r.Clock.minute.Load(), counterNew)
	default:
		return r.stamp()
	}
}

// Read returns the field after a read.
func (r *Ranker) Read(field uint32) uint32 {
	switch r.Family() {
	case Learned:
		return learnedField(r.stamp(), StateOf(field).Hit())
	case Recency:
		return r.stamp()
	case Frequency:
		return r.countHit(field)
	default:
		return field
	}
}

// Refresh returns the field of an entry that is still being read. That is no further hit for the LFU counter.
func (r *Ranker) Refresh(field uint32) uint32 {
	if r.Family() == Frequency {
		return lfuField(r.Clock.minute.Load(), r.decayed(field))
	}
	return r.Read(field)
}

// Written returns the field after an overwrite, which keeps the history and counts as an access.
func (r *Ranker) Written(field uint32) uint32 {
	if r.Family() == Modified {
		return r.stamp()
	}
	return r.Read(field)
}

// Score says how good a victim the entry is: higher is better. A clock's score
// comes from the tick of the access, not from the idle time, so that scores taken
// at different moments compare.
func (r *Ranker) Score(field uint32) int64 {
	if r.Family() == Frequency {
		return int64(counterMax-r.decayed(field))<<16 | int64(r.idleMinutes(field))
	}
	return r.Clock.ticksSince(field, fieldBits) - r.Clock.tick.Load()
}

// DeadlineScore is the score under volatile-ttl.
func DeadlineScore(unixMilli int64) int64 { return math.MaxInt64 - unixMilli }

// Usage is what a field says of an entry.
type Usage struct {
	Idle      time.Duration
	Frequency int // the LFU counter or the adaptive policy's heat; 0 in other families
}

// Usage reads a field of family f.
func (r *Ranker) Usage(f Family, field uint32) Usage {
	switch f {
	case Learned:
		return Usage{r.Clock.idle(field>>StateBits, stampBits), int(StateOf(field).Heat())}
	case Frequency:
		return Usage{time.Duration(r.idleMinutes(field)) * time.Minute, int(r.decayed(field))}
	default:
		return Usage{Idle: r.Clock.idle(field, fieldBits)}
	}
}

// A Conversion turns fields of one family into fields of another, keeping their idle
// time and what they know of frequency. It may be applied a part of the index at a
// time, since it reads the fields as of the moment at which it began.
type Conversion struct {
	before   Ranker
	from, to Family
}

// Convert begins a conversion, and makes to the current family. It gives nil if the
// fields can stay as they are. Nothing may touch a field until that has been converted.
func (r *Ranker) Convert(from, to Family) *Conversion {
	defer r.SetFamily(to)
	if from == to || from <= Modified && to <= Modified {
		return nil
	}
	c := &Conversion{from: from, to: to}
	c.before.Clock.Restore(r.Clock.Append(nil))
	c.before.decayMinutes.Store(r.decayMinutes.Load())
	r.Clock.rewind()
	return c
}

// Apply converts one field.
func (c *Conversion) Apply(field uint32) uint32 {
	r := &c.before
	u := r.Usage(c.from, field)
	heat := u.Frequency
	if c.from == Frequency {
		heat = (max(heat-counterNew, 0) + heatStep - 1) / heatStep
	}
	ago := func(unit time.Duration, bits int) uint32 { return uint32(min(int64(u.Idle/unit), 1<<(bits-1))) }
	switch c.to {
	case Learned:
		return learnedField(r.stamp()-ago(time.Second, stampBits), StateOfHeat(uint8(heat)))
	case Frequency:
		return lfuField((r.Clock.minute.Load()-ago(time.Minute, 16))&minuteMask, uint32(min(counterNew+heat*heatStep, counterMax)))
	default:
		return (r.stamp() - ago(time.Second, fieldBits)) & fieldMask
	}
}
