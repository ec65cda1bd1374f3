package engine_test

import (
	"strings"
	"syscall"
	"testing"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/sys/disk"
)

// A fullHook is a hook that sees the calls which change nothing too.
type fullHook func(op disk.Op, name string, size int64) error

func (h fullHook) Before(op disk.Op, name string, size int64) error { return h(op, name, size) }

func (fullHook) After(disk.Op, string) {}

// The segments of an earlier run must be opened again before anything is stored into them.
func TestShortageOfDescriptorsAfterARestartCostsNoEntries(t *testing.T) {
	t.Parallel()
	const limit, keys, sets = 4 * mib, 6000, 300
	for _, policy := range []thermos.Policy{thermos.AllKeysAdaptive, thermos.AllKeysLRU} {
		for _, killed := range []bool{false, true} {
			short, refused := false, 0
			opts := Options{MaxMemory: limit, Policy: policy, manual: true, observer: fullHook(func(op disk.Op, _ string, _ int64) error {
				if short && (op == disk.OpOpen || op == disk.OpCreate) {
					refused++
					return syscall.EMFILE
				}
				return nil
			})}
			c := openAt(t, scratchDir(t), opts)
			fill(t, c, 0, keys, kib)
			c = reopen(t, c, opts)
			before, stored := c.Len(), 0
			short = true
			for i := keys; i < keys+sets; i++ {
				if err := c.Set(keyOf(i), valueOf(i, kib)); err != nil {
					wantErr(t, err, syscall.EMFILE)
				} else {
					stored++
				}
				if i%100 == 0 {
					settle(t, c)
				}
			}
			if refused == 0 || c.Len() < before-before/50 {
				t.Errorf("%v: %d entries of %d are left after %d Sets and %d refusals", policy, c.Len(), before, stored, refused)
			}
			var kept, deleted []int
			for i := range keys + sets {
				if has(c, keyOf(i)) {
					kept = append(kept, i)
					continue
				}
				short = false
				wantAnswer(t, false)(c.Delete(keyOf(i)))
				deleted = append(deleted, i)
			}
			short = killed
			if killed {
				c.Kill()
			}
			must(t, c.Close())
			short = false
			c = openAt(t, c.Dir(), opts)
			for _, i := range kept {
				wantValue(t, c, keyOf(i), valueOf(i, kib))
			}
			for _, i := range deleted {
				wantMiss(t, c, keyOf(i))
			}
			fill(t, c, 0, keys, kib)
		}
	}
}

// After a flush has failed, the system counts its pages as written. Only storing to them again gets them to the disk.
func TestOpenAfterAFailedFlushStoresToTheUnsyncedPagesAgain(t *testing.T) {
	t.Parallel()
	for _, failedInOpen := range []bool{false, true} {
		failing, dirty, flushed := false, map[string]int64{}, map[string]int64{}
		opts := Options{MaxMemory: 8 * mib, Policy: thermos.NoEviction, manual: true}
		opts.observer = hook(func(op disk.Op, name string, size int64) error {
			switch {
			case op == disk.OpDirty:
				dirty[name] = size
			case op == disk.OpSync && strings.HasSuffix(name, ".seg") && failing:
				clear(dirty)
				return syscall.EIO
			case op == disk.OpSync:
				flushed[name] = max(flushed[name], dirty[name])
			}
			return nil
		})
		c := openAt(t, scratchDir(t), opts)
		must(t, c.Sync())
		fill(t, c, 0, 1000, kib)
		dir, unsynced := c.Dir(), c.Segments()
		failing = true
		if failedInOpen {
			c.Kill()
			dir = scratchDir(t) // as in a new container
			writeFolder(t, dir, readFolder(t, c.Dir()))
			_, err := openCache(dir, opts)
			wantErr(t, err, syscall.EIO)
		} else {
			wantErr(t, c.Sync(), syscall.EIO)
			wantErr(t, c.Close(), syscall.EIO)
		}
		failing = false
		c = openAt(t, dir, opts)
		must(t, c.Sync())
		for _, s := range unsynced {
			if s.Written > flushed[s.File] {
				t.Errorf("failed in Open %v: %d bytes of %s were written again, of %d", failedInOpen, flushed[s.File], s.File, s.Written)
			}
		}
		if present(c, 0, 1000) != 1000 {
			t.Errorf("failed in Open %v: %d entries", failedInOpen, c.Len())
		}
	}
}
