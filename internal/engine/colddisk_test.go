package engine_test

import (
	"bytes"
	"os"
	"strings"
	"sync/atomic"

	"github.com/thermos-cache/thermos/arena/pager"
	"github.com/thermos-cache/thermos/internal/sys/disk"
)

// A coldDisk counts the reads of segments, and lets a test hold or fail them. It also stands
// in for the system, and says that no page is in RAM while gone is set.
type coldDisk struct {
	reads, bytes, faults atomic.Int64
	ahead                atomic.Int64 // bytes that were asked for and not waited for
	gone                 atomic.Bool
	onRead               atomic.Pointer[func(name string) error]
}

func (d *coldDisk) Before(op disk.Op, name string, size int64) error {
	if op == disk.OpReadAhead {
		d.ahead.Add(size)
	}
	if op != disk.OpRead || !strings.HasSuffix(name, ".seg") {
		return nil
	}
	d.reads.Add(1)
	d.bytes.Add(size)
	if fn := d.onRead.Load(); fn != nil {
		return (*fn)(name)
	}
	return nil
}

func (*coldDisk) After(disk.Op, string) {}

// each has fn called before every read.
func (d *coldDisk) each(fn func(name string) error) { d.onRead.Store(&fn) }

// holdNext stops the next read at a gate, and no other.
func (d *coldDisk) holdNext(g *gate) {
	var taken atomic.Bool
	d.each(func(string) error {
		if !taken.Swap(true) {
			g.pass()
		}
		return nil
	})
}

// holdAll stops every read at a gate.
func (d *coldDisk) holdAll(g *gate) {
	d.each(func(string) error {
		g.pass()
		return nil
	})
}

// under returns the options of a cache on this disk.
func (d *coldDisk) under(opts Options) Options {
	opts.observer, opts.system = d, &pager.System{
		Resident:    func(b []byte) []byte { return pagesOf(b, !d.gone.Load()) },
		MajorFaults: func() (int64, bool) { return d.faults.Load(), true },
		Available:   func() int64 { return 1 << 40 },
	}
	return opts
}

// chill takes every page away, and has the cache know it.
func (d *coldDisk) chill(c *Cache) {
	d.gone.Store(true)
	c.Arena.Pager.Lose()
	d.reads.Store(0)
	d.bytes.Store(0)
	d.ahead.Store(0)
}

// pagesOf answers as mem.Resident does, with the same for every page.
func pagesOf(b []byte, resident bool) []byte {
	state := []byte{0}
	if resident {
		state[0] = 1
	}
	return bytes.Repeat(state, (len(b)+os.Getpagesize()-1)/os.Getpagesize())
}
