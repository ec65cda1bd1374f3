package engine_test

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/errs"
	"github.com/thermos-cache/thermos/internal/sys/disk"
)

// A hook is an Observer that can refuse a change.
type hook func(op disk.Op, name string, size int64) error

func (h hook) Before(op disk.Op, name string, size int64) error {
	if !op.Changes() {
		return nil
	}
	return h(op, name, size)
}

func (hook) After(disk.Op, string) {}

// onWrite calls fn between the writes of a checkpoint.
func onWrite(fn func()) hook {
	return func(op disk.Op, _ string, _ int64) error {
		if op == disk.OpWrite {
			fn()
		}
		return nil
	}
}

// smallDisk refuses whatever would take the folder past capacity.
func smallDisk(t *testing.T, dir string, capacity *atomic.Int64) hook {
	return func(op disk.Op, _ string, size int64) error {
		if (op == disk.OpCreate || op == disk.OpWrite) && size > 0 && folderSize(t, dir)+size > capacity.Load() {
			return syscall.ENOSPC
		}
		return nil
	}
}

func TestEvictingCacheGoesOnWithinAFullDisk(t *testing.T) {
	t.Parallel()
	for _, policy := range []thermos.Policy{thermos.AllKeysAdaptive, thermos.AllKeysLRU, thermos.VolatileLRU} {
		for _, room := range []int64{600 * kib, 12 * mib} {
			var capacity atomic.Int64
			capacity.Store(room)
			dir := scratchDir(t)
			opts := Options{Policy: policy, manual: true, observer: smallDisk(t, dir, &capacity), DefaultTTL: 1 << 50}
			c, n := openAt(t, dir, opts), int(room/kib)
			for i := range 3 {
				fill(t, c, i*n, (i+1)*n, kib)
				settle(t, c)
			}
			if c.Len() < n/4 {
				t.Errorf("%v keeps %d entries of 1 KiB in %v", policy, c.Len(), errs.Size(room))
			}
			capacity.Store(0)
			before := c.Len()
			c = reopen(t, c, opts)
			if c.Len() != before {
				t.Errorf("%v had %d entries, and %d after opening on a full disk", policy, before, c.Len())
			}
			fill(t, c, 0, n, kib)

			capacity.Store(1 << 30)
			settle(t, c)
			before = c.Len()
			fill(t, c, 3*n, 4*n, kib)
			if c.Len() != before+n {
				t.Errorf("%v did not grow again: %d entries, then %d", policy, before, c.Len())
			}
		}
	}
}

func TestNoEvictionCacheReportsAFullDisk(t *testing.T) {
	t.Parallel()
	var capacity atomic.Int64
	dir := scratchDir(t)
	opts := Options{Policy: thermos.NoEviction, manual: true, observer: smallDisk(t, dir, &capacity)}
	_, err := openCache(dir, opts)
	wantErr(t, err, syscall.ENOSPC)

	capacity.Store(3 * mib)
	c := openAt(t, dir, opts)
	n := fillUp(t, c, kib)
	wantErr(t, c.Set("more", valueOf(0, kib)), syscall.ENOSPC)
	for i := range n * 3 / 4 {
		_, err := c.Delete(keyOf(i))
		must(t, err)
	}
	fill(t, c, 0, n/4, kib)
	capacity.Store(1 << 30)
	fill(t, c, n/4, n*3/4, kib)
	fill(t, c, n, 3*n, kib)
	if present(c, 0, 3*n) != 3*n {
		t.Error("entries are lost")
	}
}

func TestFailedSyncIsNeverPassedOffAsASuccess(t *testing.T) {
	var failing atomic.Bool
	c := open(t, Options{manual: true, observer: hook(func(op disk.Op, name string, _ int64) error {
		if op == disk.OpSync && strings.HasSuffix(name, ".seg") && failing.Load() {
			return syscall.EIO
		}
		return nil
	})})
	fill(t, c, 0, 10, 10)
	failing.Store(true)
	wantErr(t, c.Sync(), syscall.EIO)
	failing.Store(false)
	wantErr(t, c.Sync(), syscall.EIO)
	wantErr(t, c.Close(), syscall.EIO)
	c = openAt(t, c.Dir(), Options{})
	if c.Len() != 10 || c.Recovery().Clean || c.Sync() != nil {
		t.Errorf("%d keys; %+v", c.Len(), c.Recovery())
	}
}

func TestSetOfBytesFromACutViewIsAnError(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows lets nobody cut a mapped file")
	}
	c := openUnchecked(t, t.TempDir(), Options{manual: true})
	fill(t, c, 0, 200, kib)
	wantErr(t, c.View(keyOf(0), func(value []byte) error {
		must(t, os.Truncate(filepath.Join(c.Dir(), c.Segments()[0].File), 0))
		return c.Set("copy", value)
	}), thermos.ErrCorrupt)
	wantMiss(t, c, "copy")
}

func TestLazyfreeRestsOnAFullDisk(t *testing.T) {
	var capacity atomic.Int64
	capacity.Store(16 * mib)
	dir := scratchDir(t)
	c := openAt(t, dir, Options{manual: true, observer: smallDisk(t, dir, &capacity)})
	fill(t, c, 0, 30_000, kib)
	capacity.Store(0)
	for i := range 29_990 {
		_, err := c.Delete(keyOf(i))
		must(t, err)
	}
	settle(t, c)
	moved := c.Stats().BytesMoved
	settle(t, c)
	if c.Stats().BytesMoved != moved {
		t.Error("it goes on moving entries")
	}
}
