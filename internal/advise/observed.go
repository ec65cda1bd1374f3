package advise

import (
	"time"

	"github.com/thermos-cache/thermos/internal/record"
)

// A tally counts by groups of keys. How much the groups differ tells how much another sample would.
type tally [32]int64

func (t *tally) add(id uint64) { t[id%uint64(len(t))]++ }

func (t *tally) sum() (n int64) {
	for _, count := range t {
		n += count
	}
	return n
}

// observed is what the recorded cache did.
type observed struct {
	duration time.Duration
	calls    int64
	reads    int64
	misses   tally
	useless  int64 // the misses among those that the totals count as hits
	families [record.MaxFamilies]familyCounts

	totals       record.Event // the last
	readsThen    int64        // the sample's, at those totals
	missesThen   int64
	reconfigured bool
}

type familyCounts struct {
	reads  int64
	misses [record.Causes]int64
	ttl    time.Duration // of its last write
}

func (o *observed) add(e *record.Event, cause record.Cause) {
	o.duration = e.At
	family := &o.families[e.Family]
	switch e.Op {
	case record.Totals:
		o.totals, o.readsThen, o.missesThen = *e, o.reads, o.misses.sum()-o.useless
		o.reconfigured = o.reconfigured || e.Hit
		return
	case record.Resident:
		return
	case record.Read, record.ReadAbsent:
		o.reads++
		family.reads++
		if !e.Hit {
			o.misses.add(e.ID)
			family.misses[cause]++
		}
	case record.Useless:
		o.useless++
		o.misses.add(e.ID)
		family.misses[cause]++
	case record.Set, record.Add, record.Replace, record.Expire:
		if e.Hit && e.TTL > 0 {
			family.ttl = e.TTL
		}
	}
	o.calls++
}

// whole returns the reads and the misses of all keys. The sample's own hit ratio would not do, since
// it hangs on whether a few hot keys are among it. For what follows the last totals, it has to.
func (o *observed) whole(oneIn int64) (reads, misses float64) {
	sampled := float64(o.misses.sum())
	if oneIn == 1 {
		return float64(o.reads), sampled
	}
	reads = float64(o.totals.Hits+o.totals.Misses) + float64(o.reads-o.readsThen)*float64(oneIn)
	misses = float64(o.totals.Misses) + (sampled-float64(o.missesThen))*float64(oneIn)
	return max(reads, float64(o.reads)), misses
}
