package storetest

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/internal/testkit"
)

// A Call is a system call on a folder.
type Call struct {
	Op   disk.Op
	Name string
	Size int64
}

// OnSegment reports whether the call is one of a kind on a segment's file.
func (c Call) OnSegment(op disk.Op) bool {
	return c.Op == op && strings.HasSuffix(c.Name, segment.Suffix)
}

// A Disk is a [disk.Observer] that lists the calls, and lets a test hold or fail them.
type Disk struct {
	mu    sync.Mutex
	calls []Call
	hook  func(Call) error
}

// Dir returns a new, empty folder on the disk.
func (d *Disk) Dir(t testing.TB) *disk.Dir { return d.At(testkit.ScratchDir(t)) }

// At returns a folder on the disk. Each open needs one of its own.
func (d *Disk) At(path string) *disk.Dir { return &disk.Dir{Path: path, Observer: d} }

// On has hook, which may be nil, called before each call from now on.
func (d *Disk) On(hook func(Call) error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.hook = hook
}

// Fail makes every call of a kind fail, until the next On.
func (d *Disk) Fail(op disk.Op, err error) {
	d.On(func(c Call) error {
		if c.Op == op {
			return err
		}
		return nil
	})
}

// Take returns the calls of some kinds since the last Take, and forgets the others.
func (d *Disk) Take(ops ...disk.Op) (calls []Call) {
	d.mu.Lock()
	defer d.mu.Unlock()
	calls, d.calls = d.calls, nil
	return slices.DeleteFunc(calls, func(c Call) bool { return !slices.Contains(ops, c.Op) })
}

// Changes is Take for the calls that change the folder.
func (d *Disk) Changes() []Call {
	return d.Take(disk.OpCreate, disk.OpWrite, disk.OpRemove, disk.OpRename, disk.OpSync, disk.OpSyncDir, disk.OpDirty)
}

// Before lists a call, and returns what the hook does.
func (d *Disk) Before(op disk.Op, name string, size int64) error {
	d.mu.Lock()
	call, hook := Call{op, name, size}, d.hook
	d.calls = append(d.calls, call)
	d.mu.Unlock()
	if hook == nil {
		return nil
	}
	return hook(call)
}

// After does nothing.
func (*Disk) After(disk.Op, string) {}

// Overwrite stores bytes in the middle of a file.
func Overwrite(t testing.TB, dir, name string, off int, b []byte) {
	t.Helper()
	f, err := os.OpenFile(filepath.Join(dir, name), os.O_WRONLY, 0)
	testkit.Must(t, err)
	defer f.Close()
	_, err = f.WriteAt(b, int64(off))
	testkit.Must(t, err)
}

// Reboot returns a copy of a folder. Recovery takes that as it takes a folder after a power cut.
func Reboot(t testing.TB, dir string) string {
	t.Helper()
	image := testkit.ScratchDir(t)
	testkit.WriteFolder(t, image, testkit.ReadFolder(t, dir))
	return image
}
