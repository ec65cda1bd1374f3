package trace

import (
	"github.com/thermos-cache/thermos/bench/contender"
	"github.com/thermos-cache/thermos/bench/keys"
	"github.com/thermos-cache/thermos/bench/tracefile"
)

const (
	defaultValueSize = 1024 // in a trace without sizes
	entryCost        = keys.Size + defaultValueSize + contender.HeapOverhead

	minCaseEntries  = 1800
	minCurveEntries = 900 // just over the smallest MaxMemory
)

// costOf returns what the peers and the references are charged for an entry, in bytes.
func costOf(valueSize int32) int64 { return int64(valueSize) + keys.Size + contender.HeapOverhead }

// cost returns that of a key's first value.
func cost(t *tracefile.Trace, key tracefile.Key) int64 {
	if t.Sizes == nil {
		return entryCost
	}
	return costOf(t.Sizes[key])
}

// capacity returns the bytes that hold a percentage of the trace's keys, as a
// multiple of entryCost.
func capacity(t *tracefile.Trace, percent float64, minEntries int64) int64 {
	var all int64
	for key := range tracefile.Key(t.Keys) {
		all += cost(t, key)
	}
	return max(int64(float64(all/entryCost)*percent/100), minEntries) * entryCost
}

// storable returns the trace without the values that Thermos refuses at a size, and the number of requests
// that had one. A read of such a value stores nothing, and a write of one removes the old value. Otherwise the
// contenders that take such values would be flushed by them, and the comparison would not be of policies.
func storable(t *tracefile.Trace, memory int64) (_ *tracefile.Trace, tooLarge int) {
	const valuesPerCache, largest = 8, 512 << 20
	if t.Sizes == nil {
		return t, 0
	}
	fitted := *t
	for i := range t.Requests {
		a := t.Action(i)
		if !a.Op.Stores() || int64(a.Size) <= min(memory/valuesPerCache, largest) {
			continue
		}
		if tooLarge == 0 {
			fitted.Actions = actionsOf(t)
		}
		tooLarge++
		if a.Op == tracefile.Get {
			a.Op = tracefile.Lookup
		} else {
			a.Op, a.TTL = tracefile.Delete, 0
		}
		fitted.Actions[i] = a
	}
	return &fitted, tooLarge
}

func actionsOf(t *tracefile.Trace) []tracefile.Action {
	actions := make([]tracefile.Action, len(t.Requests))
	for i := range actions {
		actions[i] = t.Action(i)
	}
	return actions
}
