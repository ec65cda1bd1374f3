// Package testkit is what the tests of the API and of the engine have in common.
package testkit

import (
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

var seed = flag.Uint64("seed", 1, "the first seed of the random tests")

// Long is the flag -long.
var Long = flag.Bool("long", false, "run the random tests in full, and the scale and soak tests")

// Seeded returns a generator, and prints its seed if the test fails.
func Seeded(t testing.TB, stream uint64) *rand.Rand {
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("-seed %d, stream %d", *seed, stream)
		}
	})
	return rand.New(rand.NewPCG(*seed, stream))
}

// Rounds returns how often a random test goes round.
func Rounds(quick, long int) int {
	switch {
	case *Long:
		return long
	case testing.Short():
		return max(quick/4, 1)
	}
	return quick
}

// Must fails the test at an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// WantErr fails the test unless err matches want.
func WantErr(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

// KeyOf returns a key of 16 bytes.
func KeyOf(i int) string {
	if i < 0 {
		return fmt.Sprintf("key:%012d", i)
	}
	key := []byte("key:000000000000") // Sprintf would take as long as a Set
	for at := len(key) - 1; i > 0; at, i = at-1, i/10 {
		key[at] += byte(i % 10)
	}
	return string(key)
}

// LongKeyOf returns a key that is too long for a record to hold.
func LongKeyOf(i int) string { return KeyOf(i) + strings.Repeat("k", 2<<10) }

// ValueOf returns n bytes that do not compress and that follow from id.
func ValueOf(id, n int) []byte {
	b := make([]byte, 0, n+8)
	for x := uint64(id); len(b) < n; x = (x ^ x>>29 + 1) * 0x9e3779b97f4a7c15 {
		b = binary.LittleEndian.AppendUint64(b, x)
	}
	return b[:n]
}

// ReadFolder returns the content of each file.
func ReadFolder(t testing.TB, dir string) map[string][]byte {
	t.Helper()
	entries, err := os.ReadDir(dir)
	Must(t, err)
	files := map[string][]byte{}
	for _, e := range entries {
		files[e.Name()], err = os.ReadFile(filepath.Join(dir, e.Name()))
		Must(t, err)
	}
	return files
}

// WriteFolder is the reverse of readFolder.
func WriteFolder(t testing.TB, dir string, files map[string][]byte) {
	t.Helper()
	Must(t, os.MkdirAll(dir, 0o700))
	for name, data := range files {
		Must(t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
	}
}

// FolderSize adds up the sizes of the files.
func FolderSize(t testing.TB, dir string) (size int64) {
	t.Helper()
	entries, err := os.ReadDir(dir)
	Must(t, err)
	for _, e := range entries {
		if info, err := e.Info(); err == nil {
			size += info.Size()
		}
	}
	return size
}

// ScratchDir returns a folder in memory if the system has such, since thousands of
// small caches spend their time in fsync.
func ScratchDir(t testing.TB) string {
	dir, err := os.MkdirTemp("/dev/shm", "thermos-test-")
	if err != nil {
		return t.TempDir()
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

// BuiltWithRace reports whether the race detector is on.
func BuiltWithRace() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// WantAnswer checks the results of Delete, Expire or Persist.
func WantAnswer(t testing.TB, want bool) func(bool, error) {
	return func(got bool, err error) {
		t.Helper()
		if got != want || err != nil {
			t.Fatalf("got %v, %v; want %v", got, err, want)
		}
	}
}

// NewClock returns a clock that stands at the start of 2030.
func NewClock() *Clock {
	c := new(Clock)
	c.ms.Store(time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC).UnixMilli())
	return c
}

// A Clock moves only when it is told to.
type Clock struct{ ms atomic.Int64 }

// Now returns the time.
func (c *Clock) Now() time.Time { return time.UnixMilli(c.ms.Load()) }

// Advance moves the clock.
func (c *Clock) Advance(d time.Duration) { c.ms.Add(d.Milliseconds()) }

// Set puts the clock at t.
func (c *Clock) Set(t time.Time) { c.ms.Store(t.UnixMilli()) }

// RandomSize returns the size of a value: mostly small, and now and then one of many chunks.
func RandomSize(rng *rand.Rand) int {
	switch n := rng.IntN(200); {
	case n == 0:
		return rng.IntN(100 << 10)
	case n < 10:
		return rng.IntN(10 << 10)
	case n < 40:
		return rng.IntN(10)
	default:
		return rng.IntN(1200)
	}
}

// EitherWay returns each size with its two neighbours.
func EitherWay(sizes ...int) (all []int) {
	for _, n := range sizes {
		all = append(all, max(n-1, 0), n, n+1)
	}
	slices.Sort(all)
	return slices.Compact(all)
}
