package engine_test

import (
	"bytes"
	"maps"
	"math/bits"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/budget"
	"github.com/thermos-cache/thermos/internal/errs"
	"github.com/thermos-cache/thermos/internal/sys/disk"
)

func TestOneCacheFollowsTheSizeOfItsValues(t *testing.T) {
	t.Parallel()
	limit := int64(max(rounds(16, 64), 16)) * mib
	for _, policy := range []thermos.Policy{thermos.AllKeysAdaptive, thermos.AllKeysLRU} {
		c, key := openAt(t, scratchDir(t), Options{MaxMemory: limit, Policy: policy, SyncInterval: thermos.Off}), 0
		for _, phase := range []struct{ size, percent int }{{kib, 85}, {8, 30}, {500_000, 80}, {128, 70}} {
			value := valueOf(0, phase.size)
			for end := key + 3*int(limit)/(phase.size+48); key < end; key++ {
				must(t, c.Set(keyOf(key), value))
				if key%1024 != 0 && phase.size <= kib {
					continue
				}
				if used := c.Stats().UsedMemory; used > limit {
					t.Fatalf("%v, values of %d bytes: UsedMemory is %d", policy, phase.size, used)
				}
			}
			var live int64
			for info := range c.Infos("") {
				live += int64(len(info.Key)) + info.Size
			}
			// With the checkpoint of the phase before, and then with this one's.
			c.Arena.Readers.Collect()
			size := folderSize(t, c.Dir())
			c = reopen(t, c, Options{SyncInterval: thermos.Off})
			t.Logf("%v, %v, values of %d bytes: keys and values fill %.1f%%", policy, errs.Size(limit), phase.size, 100*float64(live)/float64(limit))
			size = max(size, folderSize(t, c.Dir()))
			if live*100 < limit*int64(phase.percent) || size > limit+limit/50 {
				t.Errorf("want %d%%; the files take %d bytes", phase.percent, size)
			}
		}
	}
}

func TestNearlyEmptyCacheTakesLittleDisk(t *testing.T) {
	t.Parallel()
	limit := int64(1 << 42)
	if bits.UintSize == 32 {
		limit = budget.MaxMappable
	}
	c := open(t, Options{MaxMemory: limit, manual: true})
	wantSmall := func(when string, most int64) {
		t.Helper()
		settle(t, c)
		if folderSize(t, c.Dir()) > most {
			t.Errorf("%s the files take %d bytes", when, folderSize(t, c.Dir()))
		}
	}
	fill(t, c, 0, 100, 100)
	wantSmall("at first", 256*kib)
	for range 400 {
		fill(t, c, 0, 100, kib)
		settle(t, c)
	}
	wantSmall("after many overwrites", 12*mib)
	fill(t, c, 0, 40_000, kib)
	_, err := c.DeletePrefix("")
	must(t, err)
	wantSmall("after deleting everything", 12*mib)
	fill(t, c, 0, 40_000, kib)
	must(t, c.Clear())
	wantSmall("after Clear", 2*mib)
}

func TestReadsWriteNothingToTheArena(t *testing.T) {
	c := open(t, Options{MaxMemory: 2 * mib, manual: true})
	fill(t, c, 0, 5000, 500)
	settle(t, c)
	segments := func() map[string][]byte {
		files := readFolder(t, c.Dir())
		maps.DeleteFunc(files, func(name string, _ []byte) bool { return !strings.HasSuffix(name, ".seg") })
		return files
	}
	before := segments()
	read(c, 0, 5000)
	settle(t, c)
	if c.Stats().Hits == 0 || !maps.EqualFunc(before, segments(), bytes.Equal) {
		t.Error("the segments changed")
	}
}

// A tally counts changes to a folder.
type tally struct{ syncs, all atomic.Int64 }

func (*tally) Before(disk.Op, string, int64) error { return nil }

func (c *tally) After(op disk.Op, name string) {
	c.all.Add(1)
	if op == disk.OpSync && strings.HasSuffix(name, ".seg") {
		c.syncs.Add(1)
	}
}

func TestTimerSyncsAndAnIdleCacheRests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var on, off tally
		c := open(t, Options{MaxMemory: mib, observer: &on})
		unsynced := open(t, Options{MaxMemory: mib, SyncInterval: thermos.Off, observer: &off})
		fill(t, c, 0, 5000, 500, thermos.WithTTL(24*time.Hour))
		fill(t, unsynced, 0, 5000, 500)
		time.Sleep(time.Minute)
		if on.syncs.Load() == 0 || off.syncs.Load() != 0 {
			t.Errorf("%d segments were synced with the timer, and %d without", on.syncs.Load(), off.syncs.Load())
		}
		changes, files := on.all.Load(), readFolder(t, c.Dir())
		time.Sleep(5 * time.Minute)
		if on.all.Load() != changes || !maps.EqualFunc(files, readFolder(t, c.Dir()), bytes.Equal) {
			t.Error("an idle cache wrote to its folder")
		}
	})
}
