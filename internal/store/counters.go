package store

import (
	"time"

	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// Counters are what was done through one writer. Its holder changes them, and anyone may load them.
type Counters struct {
	Writes, Written, Moved    mem.Counter
	Evicted, Expired, Damaged mem.Counter
	Refused, ExpiryTimeouts   mem.Counter
	Cycles, Removals, Waits   Latency
}

// A Latency sums up how long something took.
type Latency struct{ Count, Total, Max mem.Counter }

// Add counts one more.
func (l *Latency) Add(d time.Duration) {
	l.Count.Add(1)
	l.Total.Add(int64(d))
	l.Max.Store(max(l.Max.Load(), int64(d)))
}

// Counters sums those of all writers.
func (s *Store) Counters() *Counters {
	sum := new(Counters)
	sums, latencies := sum.sums(), sum.latencies()
	for _, w := range s.writers {
		for i, c := range w.sums() {
			sums[i].Add(c.Load())
		}
		for i, l := range w.latencies() {
			latencies[i].Max.Store(max(latencies[i].Max.Load(), l.Max.Load()))
		}
	}
	return sum
}

func (c *Counters) sums() [14]*mem.Counter {
	return [...]*mem.Counter{
		&c.Writes, &c.Written, &c.Moved, &c.Evicted, &c.Expired, &c.Damaged, &c.Refused, &c.ExpiryTimeouts,
		&c.Cycles.Count, &c.Cycles.Total, &c.Removals.Count, &c.Removals.Total, &c.Waits.Count, &c.Waits.Total,
	}
}

func (c *Counters) latencies() [3]*Latency { return [...]*Latency{&c.Cycles, &c.Removals, &c.Waits} }

// Appended returns the bytes that were appended for callers, and by the cleaner.
func (s *Store) Appended() (written, moved int64) {
	for _, w := range s.writers {
		written, moved = written+w.Written.Load(), moved+w.Moved.Load()
	}
	return written, moved
}
