package engine_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/testkit"
)

// A powerRun works a cache over a crashDisk, and checks images of it against the
// history of each key since the last Sync.
type powerRun struct {
	t        *testing.T
	rng      *rand.Rand
	clock    *testkit.Clock
	root     string
	disk     *crashDisk
	cache    *Cache
	home     thermos.Policy
	many     bool             // writers
	policies []thermos.Policy // since the last Sync
	history  map[string][]version
	serial   int

	odds       int // one crash point in so many gets an image
	images     int
	kept       int // entries that images had
	violations []string
	sabotage   func(*Cache)
}

func newPowerRun(t *testing.T, policy thermos.Policy, many bool, stream uint64) *powerRun {
	r := &powerRun{
		t: t, rng: seeded(t, stream), clock: newClock(), root: scratchDir(t), home: policy, many: many,
		policies: []thermos.Policy{policy}, history: map[string][]version{}, odds: 25,
	}
	r.boot(nil)
	return r
}

// boot opens an image for good, so that the power can fail during recovery and after it.
func (r *powerRun) boot(image map[string][]byte) {
	if r.cache != nil {
		r.cache.Kill()
		must(r.t, os.RemoveAll(r.disk.dir))
	}
	r.serial++
	dir := filepath.Join(r.root, strconv.Itoa(r.serial))
	writeFolder(r.t, dir, image)
	r.disk = newCrashDisk(r.t, dir, [...]int{512, 4096}[r.rng.IntN(2)])
	r.disk.crashPoint = func() {
		if r.rng.IntN(r.odds) == 0 {
			r.checkImage()
		}
	}
	r.open()
	r.verify(r.cache)
	r.sync()
}

func (r *powerRun) open() {
	opts := writersFor(r.many, r.rng, Options{Now: r.clock.Now, manual: true, observer: r.disk})
	if r.cache == nil {
		opts.MaxMemory, opts.Policy = mib, r.home
	}
	r.odds = 6
	r.cache = openUnchecked(r.t, r.disk.dir, opts)
	r.odds = 25
	if r.sabotage != nil {
		r.sabotage(r.cache)
	}
}

func (r *powerRun) checkImage() {
	dir := filepath.Join(r.root, "image")
	writeFolder(r.t, dir, r.disk.image(r.rng))
	c, err := openCache(dir, Options{Now: r.clock.Now, manual: true, ReadOnly: r.rng.IntN(8) == 0 && r.cache != nil})
	must(r.t, err)
	r.verify(c)
	c.Kill()
	must(r.t, os.RemoveAll(dir))
	r.images++
}

func (r *powerRun) mayLose(v version) bool {
	return slices.ContainsFunc(r.policies, func(p thermos.Policy) bool { return v.mayBeLost(p, r.clock.Now()) })
}

func (r *powerRun) verify(c *Cache) {
	found := 0
	for key, history := range r.history {
		got := versionOf(c, key)
		switch {
		case got.value == nil && !slices.ContainsFunc(history, r.mayLose):
			r.violations = append(r.violations, fmt.Sprintf("%.20q was synced and is lost; %v", key, c.Recovery()))
		case got.value != nil && !slices.ContainsFunc(history, got.equal):
			r.violations = append(r.violations, fmt.Sprintf("%.20q has a value from before the last Sync; %v", key, c.Recovery()))
		case got.value != nil:
			found++
		}
	}
	for key := range c.Keys("") {
		if r.history[key] == nil {
			r.violations = append(r.violations, fmt.Sprintf("%.20q was never set", key))
		}
	}
	r.kept += found
}

// synced starts each key's history anew.
func (r *powerRun) synced() {
	for key := range r.history {
		r.history[key] = []version{versionOf(r.cache, key)}
	}
	r.policies = []thermos.Policy{r.cache.Settings().Policy}
}

func (r *powerRun) sync() {
	must(r.t, r.cache.Sync())
	r.synced()
}

// attempt notes a version before the call, since the power may fail in the middle of it.
func (r *powerRun) attempt(key string, v version, call func() (bool, error)) {
	if r.history[key] == nil {
		r.history[key] = []version{{}}
	}
	r.history[key] = append(r.history[key], v)
	changed, err := call()
	if !errors.Is(err, thermos.ErrFull) {
		must(r.t, err)
	}
	if !changed || err != nil {
		r.history[key] = r.history[key][:len(r.history[key])-1]
	}
}

func (r *powerRun) write() {
	c, key := r.cache, randomKey(r.rng, 1500)
	var deadline time.Time
	// In some stretches every write has a deadline, so that whole segments have.
	if r.rng.IntN(2) == 0 || r.serial/2000%2 == 1 {
		deadline = r.clock.Now().Add(time.Duration(1+r.rng.IntN(200)) * time.Second)
	}
	if ch := randomChange(r.rng, c, key, deadline, &r.serial); ch != nil {
		r.attempt(key, ch.to, ch.call)
		return
	}
	_, _ = c.Get(key) // hits make the policy move entries
	r.clock.Advance(100 * time.Millisecond)
}

func (r *powerRun) event() {
	c := r.cache
	switch r.rng.IntN(16) {
	case 0, 1, 2, 3:
		r.sync()
	case 4, 5:
		must(r.t, c.Checkpoint())
	case 6:
		settle(r.t, c)
	case 7:
		next := [...]thermos.Policy{r.home, r.home, thermos.AllKeysAdaptive}[r.rng.IntN(3)]
		r.policies = append(r.policies, next)
		if c.Configure(func(s *thermos.Settings) { s.MaxMemory, s.Policy = int64(mib+r.rng.IntN(2)*3*mib/2), next }) == nil {
			r.sync()
		}
	case 8:
		if r.rng.IntN(3) == 0 {
			for key := range r.history {
				r.history[key] = append(r.history[key], version{})
			}
			must(r.t, c.Clear())
		}
	case 9:
		must(r.t, c.Close())
		r.open()
		r.verify(r.cache)
		r.synced()
	case 10:
		c.Kill()
		r.open()
	case 11, 12:
		r.boot(r.disk.image(r.rng))
	default:
	}
}

func (r *powerRun) run(images int) {
	for r.images < images && len(r.violations) == 0 {
		for range 1 + r.rng.IntN(4) {
			for range r.rng.IntN(1 + r.rng.IntN(800)) {
				r.write()
			}
			r.disk.observe()
		}
		r.checkImage()
		r.checkImage()
		r.event()
	}
}

func TestPowerCutGoesBackNoFurtherThanTheLastSync(t *testing.T) {
	for _, policy := range []thermos.Policy{thermos.AllKeysAdaptive, thermos.AllKeysLRU, thermos.VolatileLRU, thermos.NoEviction} {
		t.Run(policy.String(), func(t *testing.T) {
			t.Parallel()
			withWriters(t, func(t *testing.T, many bool) {
				r := newPowerRun(t, policy, many, uint64(policy))
				r.run(rounds(48, 3000))
				for _, v := range r.violations[:min(len(r.violations), 3)] {
					t.Error(v)
				}
				t.Logf("%d images, with %d entries each on average", r.images, r.kept/r.images)
				if r.kept < 50*r.images {
					t.Error("the images were too empty to show anything")
				}
			})
		})
	}
}

// The model must be able to fail: without the sync before a segment is reused, it does.
func TestPowerCutModelNoticesAMissingSafeguard(t *testing.T) {
	t.Parallel()
	r := newPowerRun(t, thermos.NoEviction, false, 0)
	r.sabotage = unprotect
	r.sabotage(r.cache)
	r.run(2000)
	if len(r.violations) == 0 {
		t.Error("no image lost a synced entry")
	}
}
