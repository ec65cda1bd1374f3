package table

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// LoadBounds are the upper bounds of the histogram of loads' times.
var LoadBounds = [...]time.Duration{
	100 * time.Microsecond, 250 * time.Microsecond, 500 * time.Microsecond,
	time.Millisecond, 2500 * time.Microsecond, 5 * time.Millisecond,
	10 * time.Millisecond, 25 * time.Millisecond, 50 * time.Millisecond,
	100 * time.Millisecond, 250 * time.Millisecond, 500 * time.Millisecond,
	time.Second, 2500 * time.Millisecond, 5 * time.Second, 10 * time.Second,
}

// Stats are a table's figures. The root package documents them.
type Stats struct {
	Hits, DecodedHits                                       int64
	Absent, Remembered, Invalidated, OtherShape, Unreadable int64
	LoadStats
}

// LoadStats are those of the source's calls that have ended.
type LoadStats struct {
	Loads, Failures, Refreshes int64
	Total, Max                 time.Duration
	Within                     [len(LoadBounds)]int64 // how many took at most each bound
}

// figures are the counters behind Stats.
type figures struct {
	decodedHits, otherHits mem.ProcCounter
	misses                 [hit]atomic.Int64 // by result

	mu    sync.Mutex
	loads LoadStats
}

func (f *figures) observeLoad(took time.Duration, refresh, failed bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	l := &f.loads
	l.Loads++
	l.Total += took
	l.Max = max(l.Max, took)
	if refresh {
		l.Refreshes++
	}
	if failed {
		l.Failures++
	}
	for i, bound := range LoadBounds {
		if took <= bound {
			l.Within[i]++
		}
	}
}

// Stats returns the figures.
func (t *Table[K, V]) Stats() Stats {
	f := &t.figures
	s := Stats{
		Absent: f.misses[missAbsent].Load(), Remembered: f.misses[missRemembered].Load(), Invalidated: f.misses[missInvalidated].Load(),
		OtherShape: f.misses[missOtherShape].Load(), Unreadable: f.misses[missUnreadable].Load(),
	}
	s.DecodedHits = f.decodedHits.Load()
	s.Hits = s.DecodedHits + f.otherHits.Load()
	f.mu.Lock()
	defer f.mu.Unlock()
	s.LoadStats = f.loads
	return s
}
