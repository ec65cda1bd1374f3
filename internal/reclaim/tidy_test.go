package reclaim_test

import (
	"testing"

	"github.com/thermos-cache/thermos/evict"
	"github.com/thermos-cache/thermos/internal/testkit"
	"github.com/thermos-cache/thermos/internal/writetest"
)

func TestFreeSegmentsAreKeptUntilOneWriterIsLeft(t *testing.T) {
	const grown = 40
	p := writetest.New(t, evict.AllKeysAdaptive)
	pool := p.Store.Arena().Pool
	for range grown {
		testkit.Must(t, pool.Grow())
	}
	freeWith := func(writers int) int {
		p.Budget.SetWriters(writers)
		for range grown {
			p.Room.TendSegments(false)
		}
		return len(pool.Free())
	}
	if free := freeWith(2); free < grown {
		t.Errorf("two writers have %d free segments left of %d", free, grown)
	}
	if free := freeWith(1); free > grown/4 {
		t.Errorf("one writer keeps %d free segments of %d", free, grown)
	}
}
