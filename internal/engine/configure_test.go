package engine_test

import (
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/arena/logs"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/sys/disk"
)

func setLimit(c *Cache, limit int64) error {
	return c.Configure(func(s *thermos.Settings) { s.MaxMemory = limit })
}

func TestSettingsAreStored(t *testing.T) {
	c := open(t, Options{})
	if got := c.Settings(); got != (thermos.Settings{MaxMemory: 256 * mib, Policy: thermos.AllKeysAdaptive, Samples: 5, LFULogFactor: 10, LFUDecayTime: time.Minute, Hz: 10}) {
		t.Errorf("the defaults are %+v", got)
	}
	want := thermos.Settings{MaxMemory: 8 * mib, Policy: thermos.VolatileLFU, Samples: 64, LFULogFactor: 0, LFUDecayTime: 0, Hz: 50}
	must(t, c.Configure(func(s *thermos.Settings) { *s = want }))
	wantErr(t, c.Configure(func(s *thermos.Settings) { s.Samples, s.Hz = 1, 0 }), thermos.ErrInvalid)
	c.Kill()
	c = openAt(t, c.Dir(), Options{})
	if c.Settings() != want {
		t.Errorf("after a kill: %+v", c.Settings())
	}
	want.Policy, want.LFUDecayTime = thermos.AllKeysLRU, time.Hour
	c = reopen(t, reopen(t, c, Options{Policy: thermos.AllKeysLRU, LFUDecayTime: time.Hour}), Options{})
	if c.Settings() != want {
		t.Errorf("after options: %+v", c.Settings())
	}
}

func TestShrinkingMovesLargeValuesIntoSmallSegments(t *testing.T) {
	t.Parallel()
	c := openAt(t, scratchDir(t), Options{MaxMemory: 256 * mib, Policy: thermos.NoEviction})
	fill(t, c, 0, 100, 300*kib)
	for i := range 98 {
		_, err := c.Delete(keyOf(i))
		must(t, err)
	}
	must(t, setLimit(c, mib))
	if size := folderSize(t, c.Dir()); size > mib {
		t.Errorf("the files take %d bytes", size)
	}
	c.Kill()
	c = openAt(t, c.Dir(), Options{})
	wantValue(t, c, keyOf(98), valueOf(98, 300*kib))
	wantValue(t, c, keyOf(99), valueOf(99, 300*kib))
}

// The chunks of a deleted value that is not in RAM are dropped later, in the background.
func TestShrinkingDoesNotCountDeletedLargeValues(t *testing.T) {
	var d coldDisk
	c := open(t, d.under(Options{MaxMemory: 16 * mib, Policy: thermos.NoEviction, manual: true}))
	fill(t, c, 0, 10, 300*kib)
	d.chill(c)
	for i := range 9 {
		wantAnswer(t, true)(c.Delete(keyOf(i)))
	}
	must(t, setLimit(c, mib))
	wantValue(t, c, keyOf(9), valueOf(9, 300*kib))
}

// duringConfigure runs fn while Configure waits for its sync.
func duringConfigure(t *testing.T, opts Options, prepare, fn func(*Cache), change func(*thermos.Settings)) {
	var c *Cache
	armed := false
	opts.manual, opts.observer = true, hook(func(op disk.Op, _ string, _ int64) error {
		if op == disk.OpSync && armed {
			armed = false
			fn(c)
		}
		return nil
	})
	c = openAt(t, scratchDir(t), opts)
	prepare(c)
	armed = true
	must(t, c.Configure(change))
}

func TestCallsDuringAGrowthEvictNoMoreThanUsual(t *testing.T) {
	for _, policy := range []thermos.Policy{thermos.AllKeysAdaptive, thermos.AllKeysLRU} {
		duringConfigure(t, Options{MaxMemory: 6 * mib, Policy: policy}, func(c *Cache) { fill(t, c, 0, 20_000, 500) }, func(c *Cache) {
			before := c.Len()
			fill(t, c, 20_000, 20_001, 500)
			if c.Len() < before-100 {
				t.Errorf("%v: one write took the cache from %d entries to %d", policy, before, c.Len())
			}
		}, func(s *thermos.Settings) { s.MaxMemory = 1 << 30 })
	}
}

// Until a change of policy is stored, the adaptive policy runs under the old one's protection.
func TestEntryStaysInItsLogWhileProtected(t *testing.T) {
	c := openAt(t, scratchDir(t), Options{MaxMemory: mib, manual: true})
	fill(t, c, 0, 1000, kib)
	must(t, c.Set("k", nil))
	for range 3 {
		wantValue(t, c, "k", nil)
	}
	must(t, c.Sync())
	c.Arena.Logs.Protect(logs.ProtectAll)
	placeOfK := func() (segment.Class, segment.Pos) {
		seg, off := c.Store.Locate(c.Store.First(c.Store.Hash("k")))
		return seg.Class(), seg.Pos(off)
	}
	class, pos := placeOfK()
	fill(t, c, 1000, 1200, kib)
	if nowClass, nowPos := placeOfK(); class != 1 || nowClass != class || nowPos == pos {
		t.Errorf("it was in log %d at %d, and is in log %d at %d", class, pos, nowClass, nowPos)
	}
}
