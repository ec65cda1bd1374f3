package test

import (
	"encoding/json"
	"expvar"
	"runtime"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/thermos-cache/thermos"
)

func TestEachReadCountsAsOneHitOrMiss(t *testing.T) {
	t.Parallel()
	c := open(t, Options{CompressAbove: 50})
	for name, read := range map[string]func(key string){
		"Get":       func(key string) { _, _ = c.Get(key) },
		"AppendGet": func(key string) { _, _ = c.AppendGet(nil, key) },
		"View":      func(key string) { _ = c.View(key, func([]byte) error { return nil }) },
		"GetMany":   func(key string) { gatherMany(t, c, key) },
		"GetOrLoad": func(key string) { _, _ = c.GetOrLoad(t.Context(), key, loadText("")) },
	} {
		for _, key := range []string{"k", longKeyOf(0)} {
			for _, value := range [][]byte{nil, valueOf(1, 5*kib), valueOf(1, 300*kib), proseOf(1, kib)} {
				must(t, c.Set(key, value))
				before := c.Stats()
				read(key)
				read(key)
				wantAnswer(t, true)(c.Delete(key))
				read(key)
				if s := c.Stats(); s.Hits != before.Hits+2 || s.Misses != before.Misses+1 {
					t.Errorf("%s, key of %d bytes, value of %d: %d hits and %d misses, want 2 and 1",
						name, len(key), len(value), s.Hits-before.Hits, s.Misses-before.Misses)
				}
			}
		}
	}
}

func TestAskingAboutKeysCountsAsNoRead(t *testing.T) {
	t.Parallel()
	c := open(t, Options{})
	must(t, c.Set("k", nil))
	for _, key := range []string{"k", "missing"} {
		_, _ = c.TTL(key)
		_, _ = c.Peek(key)
		_, _ = c.Inspect(key)
	}
	exportOf(t, c)
	if s := c.Stats(); s.Hits != 0 || s.Misses != 0 || s.HitRatio() != 0 {
		t.Errorf("%d hits, %d misses, ratio %v", s.Hits, s.Misses, s.HitRatio())
	}
}

func TestConcurrentReadsAreAllCounted(t *testing.T) {
	t.Parallel()
	const readers, each = 8, 1000
	c := open(t, Options{})
	fill(t, c, 0, 3, 1)
	var wg sync.WaitGroup
	for range readers {
		wg.Go(func() {
			for i := range each {
				_, _ = c.Get(keyOf(i % 4))
			}
		})
	}
	wg.Wait()
	if s := c.Stats(); s.Hits+s.Misses != readers*each || s.HitRatio() != 0.75 {
		t.Errorf("%d hits, %d misses", s.Hits, s.Misses)
	}
}

func TestStatsAccountForEveryEntryAndByte(t *testing.T) {
	t.Parallel()
	for _, policy := range []Policy{AllKeysAdaptive, VolatileLRU} {
		rng, clock := seeded(t, uint64(policy)), newClock()
		c := openAt(t, scratchDir(t), Options{MaxMemory: mib, Policy: policy, Now: clock.Now})
		var s Stats
		for i := range 4000 {
			must(t, c.Set(keyOf(i), valueOf(i, rng.IntN(3*kib)), WithTTL(time.Duration(1+rng.IntN(2000))*time.Second)))
			clock.Advance(time.Second)
			_, _ = c.Get(keyOf(i - rng.IntN(200)))
			// Stats waits for no writer, so it can meet the active expiry in the middle of a removal.
			for end := time.Now().Add(time.Minute); ; runtime.Gosched() {
				s = c.Stats()
				if s.Entries+s.Evicted+s.Expired == s.Writes && s.Deadlines == s.Entries || time.Now().After(end) {
					break
				}
			}
			parts := s.LiveBytes + s.DeadBytes + s.LazyfreeBytes + s.FreeBytes + s.IndexBytes
			if parts != s.UsedMemory || min(s.DeadBytes, s.LazyfreeBytes, s.FreeBytes) < 0 || s.MaxMemory != mib ||
				s.Writes != int64(i+1) || s.Entries+s.Evicted+s.Expired != s.Writes || s.Deadlines != s.Entries {
				t.Fatalf("%v, after write %d: %+v", policy, i, s)
			}
		}
		if s.Evicted == 0 || s.Expired == 0 || s.BytesWritten < 4000*kib || s.EvictionCycles.Count == 0 ||
			s.EvictionCycles.Max > s.EvictionCycles.Total {
			t.Errorf("%v: %+v", policy, s)
		}
	}
}

func TestOnlyErrFullCountsAsRefused(t *testing.T) {
	t.Parallel()
	c := openAt(t, scratchDir(t), Options{MaxMemory: mib, Policy: NoEviction})
	stored := fillUp(t, c, kib)
	wantErr(t, c.Set(keyOf(0), nil, IfAbsent()), ErrExists)
	wantErr(t, c.Set("k", make([]byte, mib)), ErrTooLarge)
	if s := c.Stats(); s.Refused != 1 || s.Writes != int64(stored) {
		t.Errorf("%d refused and %d writes, want 1 and %d", s.Refused, s.Writes, stored)
	}
}

func TestStatsOutlastCloseAndStartAgainAtOpen(t *testing.T) {
	t.Parallel()
	c := open(t, Options{})
	fill(t, c, 0, 3, 1)
	wantValue(t, c, keyOf(0), valueOf(0, 1))
	next := reopen(t, c, Options{})
	if s := c.Stats(); s.Entries != 3 || s.Writes != 3 || s.Hits != 1 {
		t.Errorf("after Close: %+v", s)
	}
	if s := next.Stats(); s.Entries != 3 || s.Writes != 0 || s.Hits != 0 {
		t.Errorf("after Open: %+v", s)
	}
}

func TestVarPublishesLiveStats(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		c := open(t, Options{})
		var vars expvar.Map
		vars.Set("cache", c.Var())
		fill(t, c, 0, 3, 1)
		synctest.Wait()
		var got struct{ Cache Stats }
		must(t, json.Unmarshal([]byte(vars.String()), &got))
		if got.Cache != c.Stats() || got.Cache.Entries != 3 {
			t.Errorf("published %+v, want %+v", got.Cache, c.Stats())
		}
	})
}
