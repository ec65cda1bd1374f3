package speed

import (
	"runtime"

	"github.com/thermos-cache/thermos/bench/contender"
	"github.com/thermos-cache/thermos/bench/keys"
)

const (
	overheadCase = "record and index, beyond key and value"
	heapCase     = "growth of the Go heap"

	appendGetCase = "AppendGet"
	viewCase      = "View"
	getManyCase   = "GetMany"
	setCase       = "Set"

	movedOnMissCase = "Zipf, a Set after each miss"
	movedSetsCase   = "Zipf, Sets alone"
)

func memStats() (m runtime.MemStats) {
	runtime.ReadMemStats(&m)
	return m
}

// measureMemory compares the live heap at a tenth of the entries and at all of them.
func measureMemory(t *turn) error {
	s, all := t.Config.roomy(), t.Config.Entries
	s.entries = all / 10
	c, err := t.openFilled(s)
	if err == nil {
		err = settle(c)
	}
	before := memStats().HeapAlloc
	if err == nil {
		err = fill(c, s.entries, all, s.valueSize)
	}
	if err == nil {
		err = settle(c)
	}
	if err != nil {
		return err
	}
	t.record(memory, heapCase, (float64(memStats().HeapAlloc)-float64(before))/float64(all-s.entries), bytesPerEntry, tally{})
	runtime.KeepAlive(c)
	if t.Contender.IsThermos() {
		stats := contender.Unwrap(c).Stats()
		each := float64(stats.LiveBytes+stats.IndexBytes) / float64(stats.Entries)
		t.record(memory, overheadCase, each-float64(keys.Size+s.valueSize), bytesPerEntry, tally{})
	}
	return nil
}

// measureAllocs counts those of the whole process, so the background work is in it too.
func measureAllocs(t *turn) error {
	s := t.Config.roomy()
	c, err := t.openFilled(s)
	if err != nil {
		return err
	}
	cache, w := contender.Unwrap(c), newWorkers(c, 1, s.valueSize)[0]
	chosen, readBatch := newScript(0, keys.Uniform(s.entries, 1)), w.getManyStepper(c.(contender.BatchReader))
	view := func(key script) {
		err := cache.View(contender.AsString(key), func(value []byte) error {
			w.look(keys.IDOf(key), value)
			return nil
		})
		if err != nil {
			w.err = err
		}
	}
	for _, call := range []struct {
		name string
		keys int
		do   func(script)
	}{
		{appendGetCase, 1, func(key script) { w.get(key) }},
		{viewCase, 1, view},
		{getManyCase, batch, readBatch},
		{setCase, 1, func(key script) { w.set(key) }},
	} {
		if err := settle(c); err != nil {
			return err
		}
		stride := call.keys * keys.Size
		call.do(chosen[:stride]) // the first may fill a pool
		before := memStats().Mallocs
		for at := 0; at < len(chosen); at += stride {
			call.do(chosen[at : at+stride])
		}
		t.record(allocs, call.name, float64(memStats().Mallocs-before)/float64(len(chosen)/stride), allocsPerCall, tally{})
	}
	return w.err
}

// measureMoved chooses among about three times as many keys as fit.
func measureMoved(t *turn) error {
	s := setup{valueSize: valueSize, memory: max(t.Config.share(64*mib), mib)}
	universe := int(s.memory * fullEntries / (64 * mib))
	c, err := t.open(s)
	if err != nil {
		return err
	}
	cache, w, choose := contender.Unwrap(c), newWorkers(c, 1, s.valueSize)[0], keys.Zipf(universe, 1)
	for _, traffic := range []struct {
		name string
		do   func(key []byte)
	}{
		{movedOnMissCase, w.getOrSet},
		{movedSetsCase, w.set},
	} {
		// write goes on until that many bytes have been written.
		write := func(bytes int64) {
			for end := cache.Stats().BytesWritten + bytes; cache.Stats().BytesWritten < end && w.err == nil; {
				for range 1000 {
					traffic.do(w.keyOf(choose()))
				}
			}
		}
		write(2 * s.memory) // to a steady state
		before := cache.Stats()
		w.tally = tally{}
		write(2 * s.memory)
		if w.err != nil {
			return w.err
		}
		t.record(moved, traffic.name, movedPerByte(before, cache.Stats()), bytesPerByte, w.tally)
	}
	return nil
}
