package engine_test

import (
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// dropPages takes the segments of a synced cache and its views out of RAM, and has them know it.
func dropPages(t *testing.T, caches map[string]*Cache) {
	t.Helper()
	for _, c := range caches {
		for s := range c.Arena.All {
			must(t, unix.Madvise(s.File().Bytes(), unix.MADV_DONTNEED))
		}
		c.Arena.Pager.Lose()
	}
	for s := range caches["owner"].Arena.All {
		f, err := os.Open(filepath.Join(caches["owner"].Dir(), s.Name()))
		must(t, err)
		must(t, unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED))
		must(t, f.Close())
		if pages := mem.Resident(s.File().Bytes()); pages == nil || pages[0]&1 != 0 {
			t.Skip("this file system keeps its pages in RAM, or the system does not tell")
		}
	}
}

// majorFaults returns those that fn takes.
func majorFaults(t *testing.T, fn func()) int64 {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var before, after unix.Rusage
	must(t, unix.Getrusage(unix.RUSAGE_THREAD, &before))
	fn()
	must(t, unix.Getrusage(unix.RUSAGE_THREAD, &after))
	return int64(after.Majflt - before.Majflt) //nolint:unconvert // it has 32 bits on some systems
}

// The disk layer sees the reads that are made. Only the system sees a page that is touched without one.
func TestNoWayToReadTakesAPageFaultOnTheDisk(t *testing.T) {
	t.Parallel()
	entries := coldEntries(600)
	caches := ownerAndView(t, t.TempDir(), Options{}, entries)
	for who, c := range caches {
		for name, read := range waysToRead {
			t.Run(who+"/"+name, func(t *testing.T) {
				must(t, read(c.Cache, entries)) // which brings the program's own pages in
				dropPages(t, caches)
				if faults := majorFaults(t, func() { must(t, read(c.Cache, entries)) }); faults > 0 {
					t.Errorf("%d major faults", faults)
				}
			})
		}
	}
}
