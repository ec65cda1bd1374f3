package speed

import (
	"errors"
	"time"

	"github.com/thermos-cache/thermos/bench/host"
	"github.com/thermos-cache/thermos/bench/keys"
)

const (
	serviceCase     = "quiet service, simulated clock"
	realServiceCase = "quiet service, real clock"
	smallSyncCase   = "a small Set and a Sync"
	shortRunCase    = "Open, one Get and Close"

	// The quiet service does one write and ten reads in each beat.
	beat         = time.Second / 20
	readsPerBeat = 10

	// realShare is the part of the simulated time that the service runs for by the real clock: a minute of four hours.
	realShare = 240
)

func (s Scale) service() setup {
	return setup{entries: 2 * s.Entries, valueSize: 200, memory: s.bytes(1024 * mib)}
}

func fillService(t *turn) error {
	if _, err := host.DiskIO(); err != nil {
		return err
	}
	return closedWith(t.Config.service())(t)
}

// measureService takes in hours of syncs and checkpoints, each at its own time, by
// skipping the waits between them. The files and their writes are real. The Close at the
// end counts too, so a checkpoint that is put off for longer is still paid for.
func measureService(t *turn) error {
	return simulate(func() error { return t.serve(serviceCase, t.Config.Service, true) })
}

// measureRealService is a check on the simulation. It takes in the kernel's own
// writeback, but is too short to say what checkpoints cost.
func measureRealService(t *turn) error {
	return t.serve(realServiceCase, t.Config.Service/realShare, false)
}

// serve reads and overwrites keys that are chosen uniformly, which spreads the changes
// furthest. It counts only after a first stretch, in which the cache finds that it is quiet.
func (t *turn) serve(name string, length time.Duration, withClose bool) error {
	s := t.Config.service()
	c, err := t.open(s)
	if err != nil {
		return err
	}
	w, choose := newWorkers(c, 1, s.valueSize)[0], keys.Uniform(s.entries, 1)
	beats := time.NewTicker(beat)
	defer beats.Stop()
	run := func(length time.Duration) time.Duration {
		n := max(length/beat, 1)
		for range n {
			<-beats.C
			w.set(w.keyOf(choose()))
			for range readsPerBeat {
				w.get(w.keyOf(choose()))
			}
		}
		return n * beat
	}
	run(min(length/5, time.Minute))
	bytes, err := bytesWritten(func() error {
		length = run(length)
		if withClose {
			return c.Close()
		}
		return nil
	})
	t.record(wear, name, bytes/1e9*24/length.Hours(), gigabytesPerDay, w.tally)
	return errors.Join(err, w.err)
}

// measureSmallSync fills a cache at full speed, and then lets it go quiet. That takes until
// the first sync of its own, with which it writes the checkpoint of the filling.
func measureSmallSync(t *turn) error {
	const syncs, smallValue = 20, 100
	s := setup{entries: int(t.Config.share(300_000)), valueSize: 1000, memory: t.Config.bytes(1024 * mib)}
	c, err := t.openFilled(s)
	if err != nil {
		return err
	}
	w, next := newWorkers(c, 1, smallValue)[0], keys.ID(s.entries)
	trickle := func() error {
		for range syncs {
			time.Sleep(time.Duration(t.Config.share(int64(100 * time.Millisecond))))
			w.set(w.keyOf(next))
			if err := errors.Join(w.err, c.Settle()); err != nil {
				return err
			}
			next++
		}
		return nil
	}
	if err := errors.Join(c.Settle(), trickle(), trickle(), trickle()); err != nil {
		return err
	}
	bytes, err := bytesWritten(trickle)
	t.record(wear, smallSyncCase, bytes/syncs/1024, kibibytes, tally{})
	return err
}

// measureShortRuns flushes the files before each run, since a page that is dirty already is not counted again.
func measureShortRuns(t *turn) error {
	const runs = 10
	s := setup{entries: t.Config.Entries / 2, valueSize: 100, memory: t.Config.bytes(256 * mib)}
	if err := closedWith(s)(t); err != nil {
		return err
	}
	w, sum := newWorkers(nil, 1, s.valueSize)[0], 0.0
	for id := range keys.ID(runs) {
		if err := host.Flush(t.Folder); err != nil {
			return err
		}
		bytes, err := bytesWritten(func() (err error) {
			w.cache, err = t.open(s)
			if err != nil {
				return err
			}
			w.get(w.keyOf(id))
			return errors.Join(w.err, w.cache.Close())
		})
		if err != nil {
			return err
		}
		sum += bytes
	}
	t.record(wear, shortRunCase, sum/runs/1024, kibibytes, w.tally)
	return nil
}
