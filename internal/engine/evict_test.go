package engine_test

import (
	"math/rand/v2"
	"testing"
)

// In these tests a cache of 4 MiB holds about 3,400 entries of 1 KiB.
const (
	evictLimit = 4 * mib
	resident   = 3000
)

func TestRestartInATraceCostsNextToNothing(t *testing.T) {
	t.Parallel()
	run := func(interrupt func(*Cache) *Cache) float64 {
		c := open(t, Options{MaxMemory: evictLimit})
		zipf := rand.NewZipf(seeded(t, 0), 1.01, 10, 50_000)
		next := func(int) int { return int(zipf.Uint64()) }
		replay(t, c, 60_000, next)
		return replay(t, interrupt(c), 60_000, next)
	}
	plain := run(func(c *Cache) *Cache { return c })
	restarted := run(func(c *Cache) *Cache { return reopen(t, c, Options{}) })
	killed := run(func(c *Cache) *Cache { c.Kill(); return openAt(t, c.Dir(), Options{}) })
	if restarted < plain-0.005 || killed < plain-0.02 {
		t.Errorf("hit ratios: %.4f, %.4f with a restart, %.4f with a kill", plain, restarted, killed)
	}
}
