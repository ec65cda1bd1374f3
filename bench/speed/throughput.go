package speed

import (
	"errors"
	"time"
)

const longestWarmUp = 200 * time.Millisecond

// A phase is one measurement of throughput.
type phase struct {
	part
	traffic
}

// onCache fills a cache and measures it.
func (p phase) onCache(s setup) stage {
	return func(t *turn) error {
		c, err := t.openFilled(s)
		if err != nil {
			return err
		}
		d := &driver{cache: c, setup: s}
		if err := p.age(d, t.Config.Window); err != nil {
			return err
		}
		return p.measure(t, d)
	}
}

// age sends the traffic until it has written as many bytes as the memory holds, or for the longest time.
// A cache that appends has then stopped growing, so no window pays for the first touch of its memory.
func (p phase) age(d *driver, longest time.Duration) error {
	left := d.setup.memory
	for p.mix.writes() && left > 0 && longest > 0 {
		done, took, err := d.run(p.traffic, min(shortWindow, longest))
		if err != nil {
			return err
		}
		left -= done.Writes * int64(d.setup.valueSize)
		longest -= took
	}
	return nil
}

// onStore opens what fillAndClose left, and first warms its mappings and caches.
func (p phase) onStore(t *turn) error {
	s := t.Config.saved()
	c, err := t.open(s)
	if err != nil {
		return err
	}
	d := &driver{cache: c, setup: s}
	_, _, err = d.run(traffic{zipfReads, goroutines}, t.Config.ReadWindow)
	if err == nil {
		err = p.measure(t, d)
	}
	return errors.Join(err, c.Close())
}

func (p phase) measure(t *turn, d *driver) error {
	total := t.Config.ReadWindow
	if p.mix.writes() {
		total = t.Config.Window
	}
	d.prepare(p.mix)
	if err := settle(d.cache); err != nil {
		return err
	}
	if _, _, err := d.run(p.traffic, min(total/6, longestWarmUp)); err != nil {
		return err
	}
	windows, err := t.alternate(p.part, total, shortWindow, func(length time.Duration) (tally, time.Duration, error) {
		// Reads first refill the CPU's caches. Writes do not, since that would hide work
		// that came due during the pause.
		if !p.mix.writes() {
			if _, _, err := d.run(p.traffic, length/5); err != nil {
				return tally{}, 0, err
			}
		}
		return d.run(p.traffic, length)
	})
	if p.workload == sizes {
		t.recordRates(p.part, windows, 1e6/float64(d.setup.valueSize), megabytesPerSecond)
	} else {
		t.recordRates(p.part, windows, 1e6, millionsPerSecond)
	}
	return err
}
