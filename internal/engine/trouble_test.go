package engine_test

import (
	"bytes"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/sys/disk"
)

// The shortage begins at each change to the folder in turn, and lasts until the calls are over.
func TestShortageOfDescriptorsAtAnyStepLeavesNoTrace(t *testing.T) {
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("Windows has other errors for it")
	}
	for step := 0; ; step++ {
		left, refused := -1, 0
		opts := Options{MaxMemory: mib, Policy: thermos.NoEviction, manual: true}
		opts.observer = hook(func(disk.Op, string, int64) error {
			if left == 0 {
				refused++
				return syscall.EMFILE
			}
			left--
			return nil
		})
		c := openAt(t, scratchDir(t), opts)
		fill(t, c, 0, 20, kib)
		left = step
		for _, err := range []error{c.Sync(), c.Set("large", valueOf(0, 30*kib)), c.Checkpoint(), c.Sync()} {
			if err != nil {
				wantErr(t, err, syscall.EMFILE)
			}
		}
		left = -1
		must(t, c.Sync())
		for range 4 { // laps of the log, each of which needs syncs
			fill(t, c, 20, 420, kib)
		}
		must(t, c.Checkpoint())
		c = reopen(t, c, opts)
		if present(c, 0, 420) != 420 || !c.Recovery().Clean || len(c.Recovery().Faults) > 0 {
			t.Fatalf("step %d: %d entries, %+v", step, c.Len(), c.Recovery())
		}
		must(t, c.Close())
		if refused == 0 {
			if step < 8 {
				t.Errorf("there were only %d steps", step)
			}
			return
		}
	}
}

// A restored copy may have holes, and a store into one faults on a full disk.
func TestRestoredCopyIsNotStoredIntoUntilItIsReservedAgain(t *testing.T) {
	t.Parallel()
	for _, closed := range []bool{true, false} {
		const keys = 400
		c := openAt(t, scratchDir(t), Options{MaxMemory: mib, Policy: thermos.NoEviction, manual: true})
		fill(t, c, 0, keys, kib)
		must(t, c.Sync())
		if closed {
			must(t, c.Close())
		}
		dir, files, full := scratchDir(t), readFolder(t, c.Dir()), true
		writeFolder(t, dir, files)
		opts := Options{manual: true, observer: hook(func(op disk.Op, name string, _ int64) error {
			if full && (op == disk.OpCreate || op == disk.OpWrite) && !strings.Contains(name, "meta") {
				return syscall.ENOSPC
			}
			return nil
		})}
		c = openAt(t, dir, opts)
		wantErr(t, c.Set("new", nil), syscall.ENOSPC)
		settle(t, c)
		must(t, c.Sync())
		for name, now := range readFolder(t, dir) {
			if !strings.Contains(name, "meta") && !bytes.Equal(now, files[name]) {
				t.Errorf("closed %v: %s was stored into", closed, name)
			}
		}
		if present(c, 0, keys) != keys {
			t.Fatalf("closed %v: %d entries of %d, %+v", closed, c.Len(), keys, c.Recovery())
		}
		full = false
		settle(t, c)
		for range 4 {
			fill(t, c, keys/2, keys, kib)
		}
		c.Kill()
		c = openAt(t, dir, opts)
		if present(c, 0, keys) != keys || len(c.Recovery().Faults) > 0 {
			t.Errorf("closed %v: %d entries of %d, %+v", closed, c.Len(), keys, c.Recovery())
		}
	}
}
