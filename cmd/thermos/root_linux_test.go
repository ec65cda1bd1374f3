package main

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/thermos-cache/thermos"
)

const service = 54321 // a user and a group

// servicesFolder returns an empty folder that belongs to the service.
func servicesFolder(t *testing.T) string {
	if os.Geteuid() != 0 {
		t.Skip("needs root")
	}
	dir := t.TempDir()
	if err := os.Chown(dir, service, service); err != nil {
		t.Skipf("needs a second user: %v", err)
	}
	return dir
}

func TestWhatRootCreatesBelongsToTheService(t *testing.T) {
	t.Parallel()
	dir := servicesFolder(t)
	invoke(t, "set", dir, "k", "v").ok()
	invoke(t, "compact", dir).ok()
	startServe(t, dir)
	files, err := os.ReadDir(dir)
	must(t, err)
	for _, file := range files {
		var stat syscall.Stat_t
		must(t, syscall.Lstat(filepath.Join(dir, file.Name()), &stat))
		if stat.Uid != service || stat.Mode&0o777 != 0o600 {
			t.Errorf("%s has the owner %d and the mode %o", file.Name(), stat.Uid, stat.Mode)
		}
	}
}

func TestRootFollowsNoLinkInTheFolder(t *testing.T) {
	t.Parallel()
	dir, outside := servicesFolder(t), missingDir(t)
	other, otherDir := serving(t, thermos.Options{})
	invoke(t, "set", dir, "k", "v").ok()
	must(t, os.Remove(filepath.Join(dir, "thermos.turn")))
	must(t, os.Symlink(outside, filepath.Join(dir, "thermos.turn")))
	must(t, os.Symlink(filepath.Join(otherDir, "thermos.sock"), filepath.Join(dir, "thermos.sock")))
	invoke(t, "set", dir, "k", "new").ok()
	assertMissing(t, outside)
	if other.Len() > 0 {
		t.Error("the write went to another cache")
	}
}
