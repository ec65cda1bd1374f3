package disk

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/gofrs/flock"
)

const (
	kib = 1 << 10
	mib = 1 << 20
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantErr(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func errOf[T any](_ T, err error) error { return err }

// newPath returns an empty folder whose parent is the test's own too.
func newPath(t *testing.T) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "cache")
	must(t, os.Mkdir(path, DirMode))
	return path
}

func lockAt(t *testing.T, path string) (*Dir, *Lock) {
	t.Helper()
	d := &Dir{Path: path}
	l, err := d.Lock()
	must(t, err)
	t.Cleanup(l.Release)
	return d, l
}

func create(t *testing.T, d *Dir, name string, size int) *Mapping {
	t.Helper()
	m, err := d.Create(name, size)
	must(t, err)
	t.Cleanup(m.Close)
	return m
}

func write(t *testing.T, dir, name, content string) {
	t.Helper()
	must(t, os.WriteFile(filepath.Join(dir, name), []byte(content), FileMode))
}

func wantContent(t *testing.T, dir, name, want string) {
	t.Helper()
	if got, err := os.ReadFile(filepath.Join(dir, name)); err != nil || string(got) != want {
		t.Fatalf("%s holds %.40q (%v), want %.40q", name, got, err, want)
	}
}

func wantNames(t *testing.T, path string, want ...string) {
	t.Helper()
	got, err := (&Dir{Path: path}).Names()
	must(t, err)
	slices.Sort(got)
	if slices.Sort(want); !slices.Equal(got, want) {
		t.Fatalf("the folder holds %q, want %q", got, want)
	}
}

func wantState(t *testing.T, l *Lock, want FolderState) {
	t.Helper()
	if got, err := l.Verify(); got != want || err != nil {
		t.Fatalf("the folder is %v (%v), want %v", got, err, want)
	}
}

func wantOwned(t *testing.T, path string, want bool) {
	t.Helper()
	if got, err := (&Dir{Path: path}).Probe(); got != want || err != nil {
		t.Fatalf("owned is %v (%v), want %v", got, err, want)
	}
}

// lockAsRelease1 locks the named files as release 1 does: by path, and nothing else.
func lockAsRelease1(t *testing.T, path string, names ...string) (release func(), ok bool) {
	t.Helper()
	var files []*flock.Flock
	release = func() {
		for _, f := range files {
			_ = f.Close()
		}
	}
	t.Cleanup(release)
	for _, name := range names {
		f := flock.New(filepath.Join(path, name), flock.SetFlag(os.O_CREATE|os.O_RDWR), flock.SetPermissions(FileMode))
		files = append(files, f)
		ok, err := f.TryLock()
		if must(t, err); !ok {
			release()
			return release, false
		}
	}
	return release, true
}

// A hook is an Observer that can fail a change.
type hook func(op Op, name string) error

func (h hook) Before(op Op, name string, _ int64) error {
	if !op.Changes() {
		return nil
	}
	return h(op, name)
}
func (hook) After(Op, string) {}
