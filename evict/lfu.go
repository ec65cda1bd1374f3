package evict

import "math/rand/v2"

// Under LFU the field is a minute and a counter:
//
//	 23              8 7        0
//	+-----------------+----------+
//	| minute of access| counter  |
//	+-----------------+----------+
//
// The counter is logarithmic (Morris, 1978): the higher it is, the less likely a
// hit is to raise it, so eight bits tell ten hits from a million. It loses one for
// each decay period without an access, so that what was hot once can leave.
const (
	counterBits = 8
	counterMax  = 1<<counterBits - 1
	counterNew  = 5 // so that a new entry is not the first to go
	minuteMask  = 1<<16 - 1
)

func lfuField(minute, counter uint32) uint32 { return minute<<counterBits | counter }

// idleMinutes is right across a wrap of the minutes.
func (r *Ranker) idleMinutes(field uint32) uint32 {
	return (r.Clock.minute.Load() - field>>counterBits) & minuteMask
}

// decayed returns the counter as of now, without storing it.
func (r *Ranker) decayed(field uint32) uint32 {
	counter := field & counterMax
	if period := r.decayMinutes.Load(); period != 0 {
		counter -= min(r.idleMinutes(field)/period, counter)
	}
	return counter
}

func (r *Ranker) countHit(field uint32) uint32 {
	counter := r.decayed(field)
	odds := uint64(counter-min(counter, counterNew))*uint64(r.logFactor.Load()) + 1
	if counter < counterMax && rand.Uint64N(odds) == 0 {
		counter++
	}
	return lfuField(r.Clock.minute.Load(), counter)
}
