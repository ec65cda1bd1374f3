package speed

import (
	"errors"
	"time"

	"github.com/thermos-cache/thermos/bench/contender"
	"github.com/thermos-cache/thermos/bench/host"
	"github.com/thermos-cache/thermos/bench/keys"
)

const (
	coldValue = 1024

	coldCase       = "uniform, 1 KiB values"
	firstReadsCase = "Open and the first Zipf reads"
	rebootCase     = "the first reads, against reading the files"
)

// coldPlan has the experiments that read the machine's own disk.
func coldPlan(s Scale) []experiment {
	usual := append(thermosAnd(contender.Baseline, contender.Pread), contender.Stores()...)
	limited := single(cold, coldCase, usual, always, closedWith(s.cold()), measureCold)
	limited.limit, limited.alternates = s.coldLimit(), true
	return []experiment{limited, single(reboot, firstReadsCase, usual, onRequest, closedWith(s.cold()), measureReboot)}
}

func (s Scale) cold() setup {
	return setup{entries: s.Entries, valueSize: coldValue, memory: max(2*int64(s.Entries)*coldValue, 2*mib)}
}

// coldLimit is a quarter of the data, if that leaves the program room to run.
func (s Scale) coldLimit() int64 { return max(int64(s.Entries)*coldValue/4, 48*mib) }

func measureCold(t *turn) error {
	if err := host.Uncache(t.Folder); err != nil {
		return err
	}
	s := t.Config.cold()
	s.ram = t.Config.coldLimit()
	c, err := t.open(s)
	if err != nil {
		return err
	}
	d, p := &driver{cache: c, setup: s, diskBound: true}, part{workload: cold, name: coldCase}
	// Each contender first fills the memory that it has, and finishes what it does after opening.
	if _, _, err := d.run(traffic{uniformReads, goroutines}, t.Config.Window); err != nil {
		return err
	}
	before, err := host.DiskIO()
	if err != nil {
		return err
	}
	windows, err := t.alternate(p, t.Config.Window, shortWindow, func(length time.Duration) (tally, time.Duration, error) {
		return d.run(traffic{uniformReads, goroutines}, length)
	})
	if err != nil {
		return err
	}
	after, err := host.DiskIO()
	t.recordRates(p, windows, 1e3, thousandsPerSecond)
	t.record(cold, "read from the disk", float64(after.Read-before.Read)/1e3/float64(windows.tally.Reads), kilobytesPerRead, tally{})
	return err
}

// measureReboot makes as many reads as there are entries. It reads the files from end to end
// twice, and times the second, since the first may warm a cache below the kernel's.
func measureReboot(t *turn) error {
	var whole time.Duration
	for range 2 {
		if err := host.Uncache(t.Folder); err != nil {
			return err
		}
		began := time.Now()
		if err := host.ReadAll(t.Folder); err != nil {
			return err
		}
		whole = time.Since(began)
	}
	s := t.Config.cold()
	chosen := newScript(s.entries, keys.Zipf(s.entries, 1))
	if err := host.Uncache(t.Folder); err != nil {
		return err
	}
	return t.profile(reboot, "", func() error {
		began := time.Now()
		c, err := t.open(s)
		if err != nil {
			return err
		}
		done, _, err := together(newWorkers(c, goroutines, s.valueSize), func(i int, w *worker) {
			for n := i; n < s.entries; n += goroutines {
				w.get(chosen.key(n))
			}
		})
		took := time.Since(began)
		t.record(reboot, firstReadsCase, took.Seconds()*1e3, milliseconds, done)
		t.record(reboot, "reading the files from end to end", whole.Seconds()*1e3, milliseconds, tally{})
		t.record(reboot, rebootCase, took.Seconds()/whole.Seconds(), timesAsLong, tally{})
		return errors.Join(err, c.Close())
	})
}
