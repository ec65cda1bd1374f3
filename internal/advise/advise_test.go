package advise

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/testkit"
)

var must = testkit.Must

// A program reads keys, and stores those that it misses.
type program struct {
	*testing.T
	cache *thermos.Cache
	clock *testkit.Clock
	value []byte
}

func start(t *testing.T, memory int64, policy thermos.Policy) *program {
	p := &program{T: t, clock: testkit.NewClock()}
	var err error
	p.cache, err = thermos.Open(testkit.ScratchDir(t), thermos.Options{MaxMemory: memory, Policy: policy, Now: p.clock.Now})
	must(t, err)
	t.Cleanup(func() { must(t, p.cache.Close()) })
	return p
}

func (p *program) read(key string, size int, ttl time.Duration) {
	if found := p.cache.View(key, func([]byte) error { return nil }); found == nil {
		return
	}
	if size > len(p.value) {
		p.value = make([]byte, size)
	}
	must(p, p.cache.Set(key, p.value[:size], thermos.WithTTL(ttl)))
}

// advise tries only the policies that it is given, since each takes a replay.
func (p *program) advise(calls func(), policies ...thermos.Policy) *Report {
	report, err := RunWith(p.Context(), bytes.NewReader(testkit.Record(p, p.cache.Record, calls)), policies)
	must(p, err)
	return report
}

func wantSentence(t *testing.T, sentences []string, parts ...string) {
	t.Helper()
	hasAll := func(s string) bool {
		return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(s, part) })
	}
	if !slices.ContainsFunc(sentences, hasAll) {
		t.Errorf("none of %q has %q", sentences, parts)
	}
}

// shop has prices that expire too soon, pages that do not all fit, carts that are deleted, and searches that never repeat.
func (p *program) shop(rng *rand.Rand) {
	for i := range 4000 {
		p.clock.Advance(50 * time.Millisecond)
		p.read(fmt.Sprint("price:", rng.IntN(500)), 10, 5*time.Second)
		p.read(fmt.Sprint("page/", int(3000*math.Pow(rng.Float64(), 3))), 2000, thermos.NoExpiry)
		if cart := fmt.Sprint("cart:", rng.IntN(10)); i%8 == 0 {
			p.read(cart, 10, time.Hour)
			_, _ = p.cache.Delete(cart)
			p.read(fmt.Sprint("search", i), 10, time.Hour)
		}
	}
}

func TestAdviceNamesEachFamilysCauseAndMatchesRealRuns(t *testing.T) {
	t.Parallel()
	p := start(t, 2<<20, thermos.AllKeysLRU)
	report := p.advise(func() { p.shop(testkit.Seeded(t, 1)) }, thermos.AllKeysLFU)

	stats := p.cache.Stats()
	if report.Reads != stats.Hits+stats.Misses || report.Misses() != stats.Misses || report.Seconds != 200 {
		t.Errorf("the report has %d reads and %d misses in %v s, and the cache %+v", report.Reads, report.Misses(), report.Seconds, stats)
	}
	for i, want := range []func(Family) bool{
		func(f Family) bool {
			return f.Name == "price:" && f.NeverSeen > 490 && f.NeverSeen <= 500 && f.Expired == f.Misses-f.NeverSeen
		},
		func(f Family) bool { return f.Name == "page/" && f.Evicted > 200 && f.Expired+f.Deleted == 0 },
		func(f Family) bool { return f.Name == "(no prefix)" && f.NeverSeen == 500 },
		func(f Family) bool { return f.Name == "cart:" && f.Deleted == 490 && f.NeverSeen == 10 },
	} {
		if !want(report.Families[i]) {
			t.Errorf("family %d is %+v", i, report.Families[i])
		}
	}
	wantSentence(t, report.Advice, "`price:` causes", "by expiry; more memory would not help", "its 5s")
	wantSentence(t, report.Advice, "4.0 MiB would raise the hit ratio")
	wantSentence(t, report.Warnings, "too short to fill a cache of")

	if sizes, policies := report.Sizes(), report.Policies(); len(sizes) != 5 || len(policies) != 2 {
		t.Errorf("there are %d sizes and %d policies", len(sizes), len(policies))
	}
	for _, e := range report.Estimates {
		other := p
		if e.MaxMemory != report.MaxMemory || e.Policy != report.Policy {
			other = start(t, e.MaxMemory, e.Policy)
			other.shop(testkit.Seeded(t, 1))
		}
		if real := other.cache.Stats().HitRatio(); math.Abs(real-e.HitRatio) > 0.015 {
			t.Errorf("%+v really has %.3f", e, real)
		}
	}
}

// A hit in the recorded cache is a miss in a smaller one, whose value then gets the TTL that the program
// gives it. A miss is a hit in a larger one, and the write that followed it must not renew the deadline.
func TestEstimatesHoldWhereExpiryAndEvictionMeet(t *testing.T) {
	t.Parallel()
	calls := 6000
	if testing.Short() {
		calls = 2000 // which still outlast the TTL twice
	}
	run := func(p *program) {
		rng := testkit.Seeded(t, 2)
		for range calls {
			p.clock.Advance(10 * time.Millisecond)
			p.read(fmt.Sprint("k:", rng.IntN(700)), 6000, 9*time.Second)
		}
	}
	p := start(t, 2<<20, thermos.AllKeysLRU)
	for _, e := range p.advise(func() { run(p) }).Sizes() {
		other := start(t, e.MaxMemory, e.Policy)
		run(other)
		if real := other.cache.Stats().HitRatio(); math.Abs(real-e.HitRatio) > 0.015 {
			t.Errorf("%+v really has %.3f", e, real)
		}
	}
}

func TestInvalidatedValuesAreMissesAtEverySize(t *testing.T) {
	t.Parallel()
	p := start(t, 4<<20, thermos.AllKeysLRU) // which holds the ended values and the new ones, so nothing is evicted
	users, err := thermos.NewTable(p.cache, "users", thermos.TableOptions[int, []byte]{
		Load: func(context.Context, int) ([]byte, error) { return make([]byte, 4000), nil },
	})
	must(t, err)
	report := p.advise(func() {
		for round := range 4 { // of which the first misses, and the third finds ended values
			for key := range 300 {
				_, err := users.Get(t.Context(), key)
				must(t, err)
			}
			if round == 1 {
				must(t, users.Clear(t.Context()))
			}
		}
	})
	f, sizes := report.Families[0], report.Sizes()
	if f.Deleted != 300 || f.Reads != 1200 || f.NeverSeen != 300 || sizes[0].HitRatio > 0.2 || sizes[1].HitRatio != 0.5 || sizes[4].HitRatio != 0.5 {
		t.Errorf("got %+v, and %+v", f, sizes)
	}
	wantSentence(t, report.Advice, "The table `users` causes 100%")
}

// A loop that takes 40% of the memory fits in half of it, and not in a quarter.
func TestReplayBeginsWithWhatALargeCacheHeld(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ size, oneIn int }{{200, 18}, {100_000, 1}} {
		const memory = 32 << 20
		p := start(t, memory, thermos.AllKeysLRU)
		loop := func() {
			for i := range memory * 4 / 10 / (c.size + 50) {
				p.clock.Advance(time.Duration(c.size) * 3 * time.Microsecond)
				p.read(testkit.KeyOf(i), c.size, thermos.NoExpiry)
			}
		}
		loop()
		report := p.advise(loop)
		sizes := report.Sizes()
		if report.OneIn != int64(c.oneIn) || report.HitRatio != 1 || sizes[0].HitRatio > 0.5 || sizes[1].HitRatio != 1 {
			t.Errorf("with values of %d bytes and one key in %d: %+v", c.size, report.OneIn, sizes)
		}
		wantSentence(t, report.Advice, "16 MiB would have lost less than a point")
	}
}

// loop reads keys with values of 3,500 bytes in a circle.
func (p *program) loop(first, keys, laps int) {
	for i := range laps * keys {
		p.clock.Advance(time.Second)
		p.read(testkit.KeyOf(first+i%keys), 3500, thermos.NoExpiry)
	}
}

// Two pasts leave the same entries in a cache of 1 MiB, and so give the same recording.
// One of twice the size would hit every read after the one past, and none after the other.
func TestEstimateThatHangsOnTheUnrecordedPastIsUnreliable(t *testing.T) {
	t.Parallel()
	const keys, unseen = 420, 60
	var real [2]float64
	for past, first := range []int{0, keys} {
		recorded, larger := start(t, 1<<20, thermos.AllKeysLRU), start(t, 2<<20, thermos.AllKeysLRU)
		for _, p := range []*program{recorded, larger} {
			p.loop(first, unseen, 1)
			p.loop(unseen, keys-unseen, 1)
		}
		report := recorded.advise(func() { recorded.loop(0, unseen, 1) })
		if e := report.Sizes()[1]; e.Reliable {
			t.Errorf("got %+v", e)
		}
		wantSentence(t, report.Warnings, "too short for some replays")
		larger.loop(0, unseen, 1)
		real[past] = float64(larger.cache.Stats().Hits) / unseen
	}
	if real != [2]float64{1, 0} {
		t.Errorf("the real hit ratios are %v", real)
	}
}

func TestMissesDoNotCountWhileAReplayWarms(t *testing.T) {
	t.Parallel()
	p := start(t, 1<<20, thermos.AllKeysLRU)
	p.loop(0, 400, 1)
	if twice := p.advise(func() { p.loop(0, 400, 3) }).Sizes()[1]; twice.HitRatio != 1 {
		t.Errorf("got %+v, for a cache that holds the whole loop", twice)
	}
}

// The adaptive policy keeps hot keys through a scan, and LRU does not. So the gap between them comes in bursts.
func TestEstimateIsUnreliableIfTheWarmingMayHideABurst(t *testing.T) {
	t.Parallel()
	const hot, scanned = 120, 330
	p, next := start(t, 1<<20, thermos.AllKeysAdaptive), hot
	rounds := func(n int) {
		for range n {
			p.loop(0, hot, 1)
			p.loop(next, scanned, 1)
			next += scanned
		}
	}
	p.loop(0, hot, 4)
	rounds(1)
	report := p.advise(func() { rounds(4) }, thermos.AllKeysLRU)
	if lru := report.Policies()[1]; report.HitRatio < 0.2 || lru.Reliable && lru.HitRatio > 0.03 {
		t.Errorf("beside %.3f, got %+v, where LRU has no hit", report.HitRatio, lru)
	}
}

func TestThinCutAndSpoiltRecordingsSaySo(t *testing.T) {
	scratch := t.TempDir()
	t.Setenv("TMPDIR", scratch)
	p := start(t, 16<<20, thermos.AllKeysAdaptive)
	recording := testkit.Record(t, p.cache.Record, func() {
		must(t, p.cache.Configure(func(s *thermos.Settings) { s.MaxMemory *= 2 }))
		for i := range 10_000 {
			p.read(testkit.KeyOf(i%100), 10, time.Hour)
		}
	})
	report, err := Run(t.Context(), bytes.NewReader(recording[:len(recording)-1]))
	must(t, err)
	wantSentence(t, report.Warnings, "too thin to trust")
	wantSentence(t, report.Warnings, "cut short")
	wantSentence(t, report.Warnings, "was changed during the recording")
	if report.Reads != 10_000 || report.HitRatio != 0.99 {
		t.Errorf("all keys had %d reads, of which %v hit", report.Reads, report.HitRatio)
	}
	if policies := report.Policies(); len(policies) != 11 {
		t.Errorf("there are %d policies", len(policies))
	}
	if left, err := os.ReadDir(scratch); len(left) > 0 || err != nil {
		t.Errorf("it left %v, %v", left, err)
	}
}
