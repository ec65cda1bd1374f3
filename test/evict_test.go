package test

import (
	"testing"
	"time"

	. "github.com/thermos-cache/thermos"
)

// In these tests a cache of 4 MiB holds about 3,400 entries of 1 KiB.
const (
	evictLimit = 4 * mib
	resident   = 3000
)

func TestPolicyChoosesItsVictims(t *testing.T) {
	const half = resident / 2
	rewrite := func(t *testing.T, c *Cache) { fill(t, c, 0, half, kib, KeepTTL()); read(c, half, resident) }
	reread := func(t *testing.T, c *Cache) { read(c, 0, half) }
	often := func(t *testing.T, c *Cache) {
		for range 5 {
			read(c, 0, half)
		}
	}
	// Each case makes the first half, which is the older, the one to keep.
	for policy, favour := range map[Policy]func(*testing.T, *Cache){
		AllKeysLRU: reread, VolatileLRU: reread, AllKeysLFU: often, VolatileLFU: often,
		AllKeysLRM: rewrite, VolatileLRM: rewrite,
		VolatileTTL: func(t *testing.T, c *Cache) {
			for i := range half {
				_, err := c.Expire(keyOf(i), 100*time.Hour)
				must(t, err)
			}
		},
	} {
		t.Run(policy.String(), func(t *testing.T) {
			t.Parallel()
			c := open(t, Options{MaxMemory: evictLimit, Policy: policy, Now: newClock().Now})
			fill(t, c, 0, resident, kib, WithTTL(time.Hour))
			favour(t, c)
			fill(t, c, resident, resident+1000, kib, WithTTL(10*time.Hour))
			evicted, lost := c.Stats().Evicted, half-present(c, 0, half)
			if evicted < 400 || int64(lost) > evicted/20 {
				t.Errorf("%d of %d victims were among the favoured keys", lost, evicted)
			}
		})
	}
}

func TestRandomPoliciesSpreadTheirVictims(t *testing.T) {
	for _, policy := range []Policy{AllKeysRandom, VolatileRandom} {
		c := open(t, Options{MaxMemory: evictLimit, Policy: policy})
		fill(t, c, 0, resident, kib, WithTTL(time.Hour))
		for i := 0; i < resident; i += 2 {
			read(c, i, i+1)
		}
		fill(t, c, resident, 2*resident, kib, WithTTL(time.Hour))
		var left [2]int
		for i := range resident {
			left[i%2] += present(c, i, i+1)
		}
		if a, b := left[0], left[1]; a > b*13/10 || b > a*13/10 {
			t.Errorf("%v left %d of the keys that were read and %d of the others", policy, a, b)
		}
		// The older half may have met the cleaner once more, which takes about a third.
		if a, b := present(c, 0, resident/2), present(c, resident/2, resident); a > b*13/10 || b > 2*a {
			t.Errorf("%v left %d of the older keys and %d of the newer", policy, a, b)
		}
	}
}

func TestVolatilePoliciesEvictOnlyKeysWithADeadline(t *testing.T) {
	for policy := VolatileLRU; policy <= VolatileTTL; policy++ {
		c := openAt(t, scratchDir(t), Options{MaxMemory: mib, Policy: policy})
		fill(t, c, 100_000, 100_003, 100, WithTTL(time.Hour))
		n := fillUp(t, c, 100)
		if s := c.Stats(); present(c, 0, n) != n || s.Evicted != 3 || s.Refused != 1 {
			t.Errorf("%v kept %d of %d keys; %+v", policy, present(c, 0, n), n, s)
		}
	}
}

func TestRefusedWriteDoesNotEvictItsOwnKey(t *testing.T) {
	c := openAt(t, scratchDir(t), Options{MaxMemory: mib, Policy: VolatileLRU})
	n := fillUp(t, c, 100)
	_, err := c.Expire(keyOf(n-1), time.Hour)
	must(t, err)
	wantErr(t, c.Set(keyOf(n-1), valueOf(0, 100*kib)), ErrFull)
	wantValue(t, c, keyOf(n-1), valueOf(n-1, 100))
}

func TestFullNoEvictionCacheStillEdits(t *testing.T) {
	for _, size := range []int{0, 100, 3000, 40 * kib} {
		c := openAt(t, scratchDir(t), Options{MaxMemory: mib, Policy: NoEviction})
		n := fillUp(t, c, size)
		edits := []func(string) (bool, error){
			func(key string) (bool, error) { return c.Expire(key, time.Hour) },
			c.Persist,
			func(key string) (bool, error) { return c.Expire(key, time.Hour) },
			c.Delete,
		}
		for pass, edit := range edits {
			if pass == len(edits)-1 {
				c = reopen(t, c, Options{})
				edit = c.Delete
			}
			for i := range n {
				if ok, err := edit(keyOf(i)); !ok || err != nil {
					t.Fatalf("values of %d bytes, pass %d, key %d of %d: %v, %v", size, pass, i, n, ok, err)
				}
			}
		}
		if again := fillUp(t, c, size); again < n*9/10 {
			t.Errorf("values of %d bytes: it took %d, and %d after they were deleted", size, n, again)
		}
	}
}

func TestOneHotKeyDoesNotFillANoEvictionCache(t *testing.T) {
	c := openAt(t, scratchDir(t), Options{MaxMemory: mib, Policy: NoEviction})
	n := fillUp(t, c, 500)
	for i := range 5000 {
		must(t, c.Set(keyOf(0), valueOf(i, 500)))
	}
	if got := present(c, 0, n); got != n {
		t.Errorf("%d of %d keys are left", got, n)
	}
}

func TestDefaultPolicyResistsScansAndLoops(t *testing.T) {
	t.Parallel()
	c := open(t, Options{MaxMemory: evictLimit})
	rng := seeded(t, 0)
	replay(t, c, 40_000, func(i int) int { return [...]int{rng.IntN(1000), 1_000_000 + i}[i%2] })
	fill(t, c, 10_000, 10_000+5*resident, kib)
	if kept := present(c, 0, 1000); kept < 900 {
		t.Errorf("a scan left %d of 1000 hot keys", kept)
	}
	must(t, c.Clear())
	if ratio := replay(t, c, 60_000, func(i int) int { return i % (2 * resident) }); ratio < 0.35 {
		t.Errorf("a loop over twice the cache has a hit ratio of %.2f", ratio)
	}
}

func TestJustWrittenEntryIsNeverRefused(t *testing.T) {
	for policy := AllKeysAdaptive; policy <= AllKeysLRM; policy++ {
		c, rng := open(t, Options{MaxMemory: mib, Policy: policy}), seeded(t, 0)
		for i := range 3000 {
			value := valueOf(i, randomSize(rng))
			must(t, c.Set(keyOf(i), value))
			wantValue(t, c, keyOf(i), value)
		}
	}
}

func TestOverwritesDoNotEvictFromACacheThatIsNotFull(t *testing.T) {
	for _, policy := range []Policy{AllKeysAdaptive, AllKeysLRU} {
		c, rng := open(t, Options{MaxMemory: evictLimit, Policy: policy}), seeded(t, 0)
		fill(t, c, 0, resident, kib)
		for i := range 30_000 {
			must(t, c.Set(keyOf(rng.IntN(1+rng.IntN(resident))), valueOf(i, kib)))
		}
		if s := c.Stats(); s.Evicted > 0 {
			t.Errorf("%v evicted %d entries, with %d of %d bytes live", policy, s.Evicted, s.LiveBytes, s.MaxMemory)
		}
	}
}

func TestWhatWasHotSurvivesARestart(t *testing.T) {
	for _, policy := range []Policy{AllKeysAdaptive, AllKeysLRU, AllKeysLFU} {
		opts := Options{MaxMemory: evictLimit, Policy: policy, Now: newClock().Now}
		c := open(t, opts)
		fill(t, c, 0, resident, kib)
		for range 3 {
			read(c, 0, 200)
		}
		c = reopen(t, c, opts)
		fill(t, c, resident, resident+2000, kib)
		if kept := present(c, 0, 200); kept < 190 {
			t.Errorf("%v kept %d of 200 hot keys", policy, kept)
		}
	}
}

func TestKeysThatAreNeverReadMakeWayInTheEnd(t *testing.T) {
	t.Parallel()
	c := open(t, Options{MaxMemory: evictLimit})
	const n = 4 * resident
	fill(t, c, 0, n, kib)
	if newest := present(c, n-resident, n); newest < resident*9/10 {
		t.Errorf("%d of the newest %d keys are there", newest, resident)
	}
}

func TestLargeEntryOutlastsTheNextWrite(t *testing.T) {
	t.Parallel()
	c := open(t, Options{MaxMemory: mib})
	for i := range 600 {
		fill(t, c, i%100, i%100+1, 20*kib)
		must(t, c.Set("small", nil))
		if !has(c, keyOf(i%100)) {
			t.Fatalf("write %d is gone", i)
		}
	}
}

func TestOverwritingALargeValueEvictsAboutItsSize(t *testing.T) {
	for policy := AllKeysAdaptive; policy <= AllKeysLRM; policy++ {
		c := openAt(t, scratchDir(t), Options{MaxMemory: 8 * mib, Policy: policy})
		fill(t, c, 0, 10, mib)
		for range 3 {
			fill(t, c, 9, 10, mib)
			if c.Len() < 5 {
				t.Fatalf("%v has %d entries left", policy, c.Len())
			}
		}
	}
}
