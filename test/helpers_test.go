package test

import (
	"os"
	"path/filepath"
	"testing"

	. "github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/cachetest"
	"github.com/thermos-cache/thermos/internal/testkit"
)

const (
	kib = 1 << 10
	mib = 1 << 20
)

var (
	longFlag      = testkit.Long
	seeded        = testkit.Seeded
	rounds        = testkit.Rounds
	must          = testkit.Must
	wantErr       = testkit.WantErr
	keyOf         = testkit.KeyOf
	longKeyOf     = testkit.LongKeyOf
	valueOf       = testkit.ValueOf
	readFolder    = testkit.ReadFolder
	writeFolder   = testkit.WriteFolder
	folderSize    = testkit.FolderSize
	scratchDir    = testkit.ScratchDir
	builtWithRace = testkit.BuiltWithRace
	wantAnswer    = testkit.WantAnswer
	newClock      = testkit.NewClock
	randomSize    = testkit.RandomSize
	eitherWay     = testkit.EitherWay

	check      = cachetest.Check
	wantValue  = cachetest.WantValue
	wantMiss   = cachetest.WantMiss
	has        = cachetest.Has
	fill       = cachetest.Fill
	fillUp     = cachetest.FillUp
	present    = cachetest.Present
	read       = cachetest.Read
	replay     = cachetest.Replay
	exportOf   = cachetest.ExportOf
	gatherMany = cachetest.GatherMany
)

func errOnly[T any](_ T, err error) error { return err }

// openAt opens a cache that is checked and closed at clean-up.
func openAt(t testing.TB, dir string, opts Options) *Cache {
	t.Helper()
	c := openUnchecked(t, dir, opts)
	cachetest.CheckAtEnd(t, c)
	return c
}

// openUnchecked is for a cache that the test damages.
func openUnchecked(t testing.TB, dir string, opts Options) *Cache {
	t.Helper()
	c, err := Open(dir, opts)
	if err != nil {
		t.Fatalf("Open: %v", err)
	}
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func open(t testing.TB, opts Options) *Cache {
	t.Helper()
	return openAt(t, t.TempDir(), opts)
}

// reopen checks and closes a cache, and opens its folder again.
func reopen(t testing.TB, c *Cache, opts Options) *Cache {
	t.Helper()
	check(t, c)
	must(t, c.Close())
	return openAt(t, c.Dir(), opts)
}

// abandon ends a cache and leaves its files as a kill would have.
func abandon(t testing.TB, c *Cache) {
	t.Helper()
	files := readFolder(t, c.Dir())
	must(t, c.Close())
	for name := range readFolder(t, c.Dir()) {
		if _, was := files[name]; !was {
			must(t, os.Remove(filepath.Join(c.Dir(), name)))
		}
	}
	writeFolder(t, c.Dir(), files)
}
