package engine_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/internal/testkit"
)

// A faultRun works a cache over a faultDisk. After a kill each key must be as its last call left it,
// and after a cut as any call since the last Sync did.
type faultRun struct {
	t      *testing.T
	rng    *rand.Rand
	clock  *testkit.Clock
	root   string
	policy thermos.Policy
	many   bool // writers
	disk   *faultDisk
	cache  *Cache
	serial int

	latest, sinceSync map[string][]version
	counts            faultCounts
	kept, checks      int
	violations        []string
	sabotage          func(*Cache)
}

func newFaultRun(t *testing.T, policy thermos.Policy, many bool) *faultRun {
	r := &faultRun{
		t: t, rng: seeded(t, uint64(policy)), clock: newClock(), root: scratchDir(t), policy: policy, many: many,
		latest: map[string][]version{}, sinceSync: map[string][]version{},
	}
	r.boot(nil)
	return r
}

func (r *faultRun) violated(format string, args ...any) {
	r.violations = append(r.violations, fmt.Sprintf(format, args...))
}

// boot puts files in a new folder, as a machine finds them after a power cut.
func (r *faultRun) boot(files map[string][]byte) {
	if r.disk != nil {
		must(r.t, os.RemoveAll(r.disk.dir))
	}
	r.serial++
	dir := filepath.Join(r.root, strconv.Itoa(r.serial))
	writeFolder(r.t, dir, files)
	r.disk = &faultDisk{crashDisk: newCrashDisk(r.t, dir, pageSize), rng: r.rng, counts: &r.counts, clean: map[*crashFile]map[int][]byte{}}
}

// goBack leaves the folder as the stop found it.
func (r *faultRun) goBack() {
	s, dir := r.disk.stop, r.disk.dir
	if s.model == nil {
		r.counts.cuts++
		r.boot(s.files)
		for key, versions := range r.sinceSync {
			r.latest[key] = slices.Clone(versions)
		}
		return
	}
	r.counts.kills++
	for name := range readFolder(r.t, dir) {
		if !strings.HasSuffix(name, "lock") {
			must(r.t, os.Remove(filepath.Join(dir, name)))
		}
	}
	for name, data := range s.files {
		if !strings.HasSuffix(name, "lock") {
			must(r.t, os.WriteFile(filepath.Join(dir, name), data, disk.FileMode))
		}
	}
	r.disk = s.model
}

// open tries until an Open has neither failed nor been stopped.
func (r *faultRun) open() {
	for stops := 0; ; {
		if r.disk.stop != nil {
			r.goBack()
			stops++
			r.counts.twice += min(stops-1, 1)
		}
		odds := [...]int{60, 300, 3000}[r.rng.IntN(3)]
		r.disk.setOdds(odds, odds)
		opts := Options{MaxMemory: 2 * mib, Policy: r.policy, Now: r.clock.Now, manual: true, observer: r.disk}
		c, err := openCache(r.disk.dir, writersFor(r.many, r.rng, opts))
		r.disk.setOdds(0, 0)
		switch {
		case r.disk.stop != nil:
			r.counts.inRecovery++
			if err == nil {
				c.Kill()
			}
		case err != nil && r.counts.failures == 0:
			r.t.Fatal(err)
		case err != nil:
			r.counts.failedOpens++
		default:
			r.cache = c
			if r.sabotage != nil {
				r.sabotage(c)
			}
			r.verify()
			return
		}
	}
}

func (r *faultRun) mayLose(v version) bool { return v.mayBeLost(r.policy, r.clock.Now()) }

// verify checks every key on a sound disk, and takes what it finds as the key's latest.
func (r *faultRun) verify() {
	r.disk.setOdds(0, 0)
	for key, allowed := range r.latest {
		got := versionOf(r.cache, key)
		switch {
		case got.value == nil && !slices.ContainsFunc(allowed, r.mayLose):
			r.violated("%.20q is lost; %v", key, r.cache.Recovery())
		case got.value != nil && !slices.ContainsFunc(allowed, got.equal):
			r.violated("%.20q has an earlier value; %v", key, r.cache.Recovery())
		case got.value != nil:
			r.kept++
		}
		r.latest[key] = []version{got}
	}
	r.checks++
}

// call makes a call on the faulty disk, and reports whether it succeeded before any stop.
func (r *faultRun) call(fn func() error) bool {
	r.disk.setOdds(40, 150)
	err := fn()
	r.disk.setOdds(0, 0)
	return err == nil && r.disk.stop == nil
}

// change makes a call that is to leave a key at a version, if it reports true.
func (r *faultRun) change(key string, v version, fn func() (bool, error)) {
	if r.latest[key] == nil {
		r.latest[key], r.sinceSync[key] = []version{{}}, []version{{}}
	}
	before := r.cache.Stats()
	changed := false
	succeeded := r.call(func() (err error) {
		changed, err = fn()
		return err
	})
	switch {
	case r.disk.stop != nil:
		r.latest[key] = append(r.latest[key], v)
	case succeeded && changed:
		r.latest[key] = []version{v}
	default:
		return
	}
	r.sinceSync[key] = append(r.sinceSync[key], v)
	r.checkEvictions(before, len(v.value))
}

// checkEvictions allows a write the segments that it needs, and those that the cache keeps free.
func (r *faultRun) checkEvictions(before thermos.Stats, size int) {
	after := r.cache.Stats()
	if lost := before.LiveBytes - after.LiveBytes; after.Evicted > before.Evicted && lost > int64(size)+8*r.cache.Arena.Pool.Unit() {
		r.violated("a write of %d bytes has evicted %d entries, and %d of %d bytes", size, after.Evicted-before.Evicted, lost, before.LiveBytes)
	}
}

func (r *faultRun) write() {
	c, key := r.cache, randomKey(r.rng, 3000)
	var deadline time.Time
	if r.rng.IntN(3) == 0 {
		deadline = r.clock.Now().Add(time.Duration(1+r.rng.IntN(2000)) * time.Second)
	}
	if ch := randomChange(r.rng, c, key, deadline, &r.serial); ch != nil {
		r.change(key, ch.to, ch.call)
		return
	}
	r.call(func() error { return errOnly(c.Get(key)) })
	r.clock.Advance(100 * time.Millisecond)
}

// persist is for Sync and Close.
func (r *faultRun) persist(fn func() error) {
	r.verify()
	if r.call(fn) {
		for key, versions := range r.latest {
			r.sinceSync[key] = slices.Clone(versions)
		}
	}
}

func (r *faultRun) event() {
	c := r.cache
	switch r.rng.IntN(12) {
	case 0, 1, 2:
		r.persist(c.Sync)
	case 3:
		r.call(c.Checkpoint)
	case 4, 5:
		r.call(func() error {
			c.Tick()
			for i := 0; i < 100 && c.Reclaim(); i++ {
			}
			return nil
		})
	case 6:
		r.persist(c.Close)
		r.open()
	case 7, 8:
		r.disk.stopHere(r.rng.IntN(2) == 0)
	default:
	}
}

func (r *faultRun) run(stops int) {
	r.open()
	for r.counts.kills+r.counts.cuts < stops && len(r.violations) == 0 {
		for n := r.rng.IntN(1000); n > 0 && r.disk.stop == nil; n-- {
			r.write()
		}
		if r.disk.stop == nil {
			r.disk.observe()
			r.event()
		}
		if r.disk.stop != nil {
			r.cache.Kill()
			r.open()
		}
	}
	r.verify()
	r.cache.Kill()
}

func TestFailingCallsKillsAndCutsTogetherBreakNoPromise(t *testing.T) {
	for _, policy := range []thermos.Policy{thermos.AllKeysAdaptive, thermos.AllKeysLRU, thermos.VolatileLRU, thermos.NoEviction} {
		t.Run(policy.String(), func(t *testing.T) {
			t.Parallel()
			withWriters(t, func(t *testing.T, many bool) {
				r := newFaultRun(t, policy, many)
				r.run(max(rounds(30, 1000), 20)) // fewer may all find the cache nearly empty
				for _, v := range r.violations[:min(len(r.violations), 3)] {
					t.Error(v)
				}
				t.Logf("%+v; %d entries on average", r.counts, r.kept/r.checks)
				if r.kept < 50*r.checks || r.counts.failures == 0 {
					t.Error("too little happened to show anything")
				}
			})
		})
	}
}

// The model must be able to fail: it does if an Open trusts that what it has read is on the disk.
func TestFaultModelNoticesAMissingSafeguard(t *testing.T) {
	if !*longFlag {
		t.Skip("it can take minutes; run it with -long")
	}
	r := newFaultRun(t, thermos.NoEviction, false)
	r.sabotage = func(c *Cache) { c.Arena.Syncer.Unflushed = nil }
	r.run(5000)
	if len(r.violations) == 0 {
		t.Error("no cut lost a synced entry")
	}
}
