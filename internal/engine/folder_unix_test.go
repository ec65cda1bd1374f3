//go:build unix

package engine_test

import (
	"bytes"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/sys/disk"
)

// ownFolder returns a cache with entries in a folder whose parent can be removed too, and its log.
func ownFolder(t *testing.T) (*Cache, *strings.Builder) {
	log := new(strings.Builder)
	c := openUnchecked(t, filepath.Join(scratchDir(t), "parent", "cache"), Options{
		MaxMemory: 4 * mib, Policy: thermos.NoEviction, manual: true, Logger: slog.New(slog.NewTextHandler(log, nil)),
	})
	fill(t, c, 0, 100, kib)
	must(t, c.Checkpoint())
	return c, log
}

func tickTwice(c *Cache) { c.Tick(); c.Tick() }

func TestOwnerKeepsItsFolderWithoutItsLockFiles(t *testing.T) {
	t.Parallel()
	c, _ := ownFolder(t)
	locks := []string{filepath.Join(c.Dir(), disk.LockName), filepath.Join(c.Dir(), disk.AliveName)}
	for _, path := range locks {
		must(t, os.Remove(path))
	}
	wantErr(t, errOnly(openCache(c.Dir(), Options{})), thermos.ErrLocked)
	tickTwice(c)
	for _, path := range locks {
		must(t, errOnly(os.Stat(path)))
	}
	if status, err := thermos.ReadStatus(c.Dir()); !status.Running {
		t.Errorf("%+v, %v", status, err)
	}
	fill(t, c, 100, 200, kib)
	c = reopen(t, c, Options{})
	if present(c, 0, 200) != 200 {
		t.Errorf("%d entries of 200", c.Len())
	}
}

func TestRemovedFolderIsMadeAnewWithinTwoTicks(t *testing.T) {
	t.Parallel()
	for _, end := range []func(*Cache){kill, func(c *Cache) { must(t, c.Close()) }} {
		c, log := ownFolder(t)
		must(t, c.SetBookmark([]byte("of the old entries")))
		must(t, os.RemoveAll(c.Dir()))
		tickTwice(c)
		if strings.Count(log.String(), "made anew") != 1 || !c.Owns() {
			t.Fatalf("the log is %q", log)
		}
		wantErr(t, errOnly(openCache(c.Dir(), Options{})), thermos.ErrLocked)
		fill(t, c, 100, 2000, kib)
		must(t, c.Sync())
		check(t, c)
		end(c)
		c = openAt(t, c.Dir(), Options{})
		if r := c.Recovery(); present(c, 100, 2000) != 1900 || len(r.Faults) > 0 || c.Bookmark() != nil || c.Settings().Policy != thermos.NoEviction {
			t.Errorf("%d entries, bookmark %q, %+v, %+v", c.Len(), c.Bookmark(), c.Settings(), r)
		}
	}
}

func TestRemovedParentIsNotMadeAndTheCacheWaitsForIt(t *testing.T) {
	t.Parallel()
	c, log := ownFolder(t)
	parent := filepath.Dir(c.Dir())
	must(t, os.RemoveAll(parent))
	tickTwice(c)
	tickTwice(c)
	wantErr(t, errOnly(os.Stat(parent)), fs.ErrNotExist)
	if strings.Count(log.String(), "cannot be made again") != 1 {
		t.Errorf("the log is %q", log)
	}
	if c.Set("k", nil) == nil && c.Sync() == nil {
		t.Error("a write was synced to a folder that is not there")
	}
	wantErr(t, c.Set("k", nil), thermos.ErrFolderLost)
	wantErr(t, c.Compact(), thermos.ErrFolderLost) // it needs a sync, and must not wait for one for good
	must(t, os.Mkdir(parent, 0o700))
	tickTwice(c)
	fill(t, c, 0, 2000, kib)
	c = reopen(t, c, Options{})
	if present(c, 0, 2000) != 2000 {
		t.Errorf("%d entries of 2000", c.Len())
	}
}

func TestFolderThatBecameAnothersIsNeverTouched(t *testing.T) {
	t.Parallel()
	for _, running := range []bool{true, false} {
		c, log := ownFolder(t)
		must(t, os.RemoveAll(c.Dir()))
		other := openAt(t, c.Dir(), Options{manual: true})
		fill(t, other, 0, 50, 10)
		if !running {
			must(t, other.Close())
		}
		before := readFolder(t, c.Dir())

		// It has not noticed yet, so these may succeed or fail.
		for i := range 500 {
			_ = c.Set(keyOf(i), valueOf(i, kib))
		}
		_, _, _ = c.Sync(), c.Checkpoint(), c.Compact()

		tickTwice(c)
		for call, err := range map[string]error{
			"Set": c.Set("k", nil), "Delete": errOnly(c.Delete(keyOf(1))), "Incr": errOnly(c.Incr("n", 1)), "Clear": c.Clear(),
			"SetFrom": errOnly(c.SetFrom("k", strings.NewReader("v"))), "Compact": c.Compact(),
			"Configure": c.Configure(func(s *thermos.Settings) { s.Hz++ }), "Sync": c.Sync(), "Close": c.Close(),
		} {
			wantErr(t, err, disk.ErrFolderLost)
			if !strings.Contains(err.Error(), "taken its name") {
				t.Errorf("%s gave %v", call, err)
			}
		}
		if !maps.EqualFunc(readFolder(t, c.Dir()), before, bytes.Equal) || !strings.Contains(log.String(), "taken its name") {
			t.Errorf("the other's files have changed, or the log does not say why writes fail: %q", log)
		}
	}
}
