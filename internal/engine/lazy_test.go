package engine_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/arena/recovery"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/store"
	"github.com/thermos-cache/thermos/internal/sys/disk"
)

// lazyKeys is enough for a checkpoint to have a block for each n.
const lazyKeys = 70_000

func loadedRanges(c *Cache) (n int) {
	for r := range store.Ranges {
		if c.Store.Ready(index.Hash(index.Cursor(r) * store.RangeWidth)) {
			n++
		}
	}
	return n
}

func wantLazyKeys(t *testing.T, c *Cache) {
	t.Helper()
	if n, s := present(c, 0, lazyKeys), c.Stats(); n != lazyKeys || s.Entries != lazyKeys || s.Deadlines != 1000 {
		t.Fatalf("%d keys of %d answer; %+v", n, lazyKeys, s)
	}
}

func TestCheckpointInBlocks(t *testing.T) {
	t.Parallel()
	c := openUnchecked(t, scratchDir(t), Options{MaxMemory: 16 * mib, manual: true})
	fill(t, c, 0, 1000, 1, thermos.WithTTL(time.Hour))
	fill(t, c, 1000, lazyKeys, 1)
	settle(t, c)
	must(t, c.Close())
	files := readFolder(t, c.Dir())
	size := int64(len(files[recovery.CheckpointName]))
	for name, test := range map[string]func(t *testing.T, dir string, size int64){
		"Open loads no block until it is wanted":          testOpenIsLazy,
		"a block that fails after Open costs no entry":    testDamagedBlocks,
		"a few changes write a few blocks, and none none": testFewChanges,
	} {
		t.Run(name, func(t *testing.T) {
			dir := scratchDir(t)
			writeFolder(t, dir, files)
			test(t, dir, size)
		})
	}
}

func testOpenIsLazy(t *testing.T, dir string, _ int64) {
	c := openAt(t, dir, Options{manual: true})
	if n := loadedRanges(c); n > 1 || c.Len() != lazyKeys {
		t.Errorf("Open loaded %d blocks, and counts %d keys", n, c.Len())
	}
	wantValue(t, c, keyOf(7), valueOf(7, 1))
	must(t, c.Set(keyOf(5000), nil))
	if n := loadedRanges(c); n > 3 {
		t.Errorf("a Get and a Set loaded %d blocks", n)
	}
	settle(t, c)
	if loadedRanges(c) != store.Ranges {
		t.Errorf("the background work stopped at %d blocks", loadedRanges(c))
	}
	wantLazyKeys(t, c)
}

func testDamagedBlocks(t *testing.T, dir string, size int64) {
	c := openUnchecked(t, dir, Options{manual: true})
	wantAnswer(t, true)(c.Delete(keyOf(5000)))
	must(t, c.Set(keyOf(5001), []byte("newer")))
	file, err := os.OpenFile(filepath.Join(dir, recovery.CheckpointName), os.O_WRONLY, 0)
	must(t, err)
	defer file.Close()
	must(t, errOnly(file.WriteAt(valueOf(0, int(size/4)), size/2)))
	must(t, file.Close())

	settle(t, c)
	wantMiss(t, c, keyOf(5000))
	wantValue(t, c, keyOf(5001), []byte("newer"))
	must(t, c.Set(keyOf(5000), nil))
	wantLazyKeys(t, c)
	if !c.CheckpointDamaged() {
		t.Fatal("the damage was never met")
	}
	must(t, c.Checkpoint())
	c = reopen(t, c, Options{manual: true})
	if !c.Recovery().FromCheckpoint || len(c.Recovery().Faults) > 0 {
		t.Errorf("%+v", c.Recovery())
	}
	wantLazyKeys(t, c)
}

func testFewChanges(t *testing.T, dir string, size int64) {
	var written int64
	opts := Options{manual: true, observer: hook(func(op disk.Op, name string, n int64) error {
		if op == disk.OpWrite && (name == recovery.CheckpointName || name == recovery.CheckpointName+disk.TempSuffix) {
			written += n
		}
		return nil
	})}
	must(t, openUnchecked(t, dir, opts).Close())
	if written > 0 {
		t.Errorf("a run that did nothing wrote %d bytes", written)
	}
	c := openUnchecked(t, dir, opts)
	for run, end := range []func() error{c.Checkpoint, c.Close} {
		written = 0
		fill(t, c, 2000+run*5, 2005+run*5, 3)
		wantValue(t, c, keyOf(run), valueOf(run, 1))
		must(t, end())
		if written == 0 || written > 64*kib {
			t.Errorf("six changes wrote %d bytes of a checkpoint of %d", written, size)
		}
	}
	c = openAt(t, dir, opts)
	if !c.Recovery().FromCheckpoint || c.Recovery().Replayed > 0 {
		t.Errorf("%+v", c.Recovery())
	}
	wantLazyKeys(t, c)
	wantValue(t, c, keyOf(2009), valueOf(2009, 3))
}
