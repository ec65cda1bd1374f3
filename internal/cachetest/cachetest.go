// Package cachetest has the checks that the tests of the API and of the engine make of a cache.
package cachetest

import (
	"bytes"
	"errors"
	"io"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/testkit"
)

// A Cache is a *thermos.Cache, or a test's type that embeds one.
type Cache interface {
	Get(key string) ([]byte, error)
	GetMany(keys []string, fn func(i int, value []byte)) error
	View(key string, fn func(value []byte) error) error
	Export(w io.Writer) (int, error)
	Set(key string, value []byte, opts ...thermos.SetOption) error
	TTL(key string) (time.Duration, error)
	Check() ([]thermos.Fault, error)
}

// CheckAtEnd has a cache checked at the test's clean-up, unless it is closed by then.
func CheckAtEnd(t testing.TB, c Cache) {
	t.Cleanup(func() {
		if _, err := c.TTL(""); !errors.Is(err, thermos.ErrClosed) {
			Check(t, c)
		}
	})
}

// Check fails the test if the cache finds a fault in itself.
func Check(t testing.TB, c Cache) {
	t.Helper()
	faults, err := c.Check()
	if err != nil || len(faults) > 0 {
		t.Errorf("Check: %v, %d faults: %v", err, len(faults), faults[:min(len(faults), 5)])
	}
}

// WantValue fails the test unless a key has a value.
func WantValue(t testing.TB, c Cache, key string, want []byte) {
	t.Helper()
	if got, err := c.Get(key); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("Get(%.40q) = %d bytes %.20q, %v; want %d bytes %.20q", key, len(got), got, err, len(want), want)
	}
}

// WantMiss fails the test unless a key has none.
func WantMiss(t testing.TB, c Cache, key string) {
	t.Helper()
	if got, err := c.Get(key); !errors.Is(err, thermos.ErrNotFound) {
		t.Fatalf("Get(%.40q) = %.20q, %v; want a miss", key, got, err)
	}
}

// Has reports whether a key exists, without touching it.
func Has(c Cache, key string) bool {
	_, err := c.TTL(key)
	return err == nil
}

// Fill sets the keys from..to-1 to values of one size.
func Fill(t testing.TB, c Cache, from, to, size int, opts ...thermos.SetOption) {
	t.Helper()
	for i := from; i < to; i++ {
		if err := c.Set(testkit.KeyOf(i), testkit.ValueOf(i, size), opts...); err != nil {
			t.Fatalf("Set of key %d: %v", i, err)
		}
	}
}

// FillUp sets keys from 0 on until the cache refuses one, and returns their number.
func FillUp(t testing.TB, c Cache, size int, opts ...thermos.SetOption) int {
	t.Helper()
	for i := 0; ; i++ {
		if err := c.Set(testkit.KeyOf(i), testkit.ValueOf(i, size), opts...); err != nil {
			testkit.WantErr(t, err, thermos.ErrFull)
			return i
		}
	}
}

// Present counts the keys from..to-1 that exist, without touching them.
func Present(c Cache, from, to int) (n int) {
	for i := from; i < to; i++ {
		if Has(c, testkit.KeyOf(i)) {
			n++
		}
	}
	return n
}

// Read gets the keys from..to-1, whether they exist or not.
func Read(c Cache, from, to int) {
	for i := from; i < to; i++ {
		_, _ = c.Get(testkit.KeyOf(i))
	}
}

// Replay returns the hit ratio of a stream of keys, each of which is set to 1 KiB after a miss.
func Replay(t testing.TB, c Cache, requests int, next func(i int) int) float64 {
	hits, value := 0, testkit.ValueOf(0, 1<<10)
	for i := range requests {
		if key := testkit.KeyOf(next(i)); c.View(key, func([]byte) error { return nil }) == nil {
			hits++
		} else {
			testkit.Must(t, c.Set(key, value))
		}
	}
	return float64(hits) / float64(requests)
}

// ExportOf returns an export of a cache.
func ExportOf(t testing.TB, c Cache) []byte {
	t.Helper()
	var stream bytes.Buffer
	_, err := c.Export(&stream)
	testkit.Must(t, err)
	return stream.Bytes()
}

// GatherMany returns the hits of a GetMany by position, and checks their order.
func GatherMany(t testing.TB, c Cache, keys ...string) map[int][]byte {
	t.Helper()
	hits, last := map[int][]byte{}, -1
	testkit.Must(t, c.GetMany(keys, func(i int, value []byte) {
		if i <= last {
			t.Errorf("position %d came after %d", i, last)
		}
		hits[i], last = bytes.Clone(value), i
	}))
	return hits
}
