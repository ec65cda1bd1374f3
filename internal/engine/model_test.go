package engine_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/arena/recovery"
	"github.com/thermos-cache/thermos/evict"
	"github.com/thermos-cache/thermos/internal/testkit"
)

// A model is a plain map that a cache must agree with. The listener tells it of
// evictions, so it knows exactly what the cache holds.
type model struct {
	t       *testing.T
	rng     *rand.Rand
	clock   *testkit.Clock
	dir     string
	cache   *Cache
	entries map[string]modelEntry
	serial  int
	evicted int
	many    bool // writers
}

type modelEntry struct {
	value    []byte
	deadline time.Time
}

func (m *model) open(policy thermos.Policy, limit int64) {
	m.cache = openAt(m.t, m.dir, writersFor(m.many, m.rng, Options{
		MaxMemory: limit, Policy: policy, Now: m.clock.Now, CompressAbove: 600 * m.rng.IntN(2), manual: true,
		OnRemoval: func(r thermos.Removal) {
			if r.Cause != thermos.Evicted {
				return
			}
			e, ok := m.entries[r.Key]
			if !ok || !evict.Policy(m.cache.Settings().Policy).AllKeys() && e.deadline.IsZero() {
				m.t.Errorf("evicted %.20q, which was no candidate", r.Key)
			}
			delete(m.entries, r.Key)
			m.evicted++
		},
	}))
	if faults := m.cache.Recovery().Faults; len(faults) > 0 {
		m.t.Fatalf("Open found faults: %v", faults)
	}
}

func (m *model) live(key string) (modelEntry, bool) {
	e, ok := m.entries[key]
	return e, ok && (e.deadline.IsZero() || e.deadline.After(m.clock.Now()))
}

func randomKey(rng *rand.Rand, keys int) string {
	switch i := rng.IntN(1 + rng.IntN(keys)); {
	case i == 0:
		return ""
	case i%97 == 0:
		return strings.Repeat(keyOf(i), 70+i%300)
	default:
		return keyOf(i)
	}
}

func (m *model) set(key string) {
	m.serial++
	e := modelEntry{value: valueOf(m.serial, randomSize(m.rng))}
	if m.rng.IntN(4) == 0 {
		clear(e.value[min(8, len(e.value)):]) // compresses well
	}
	var opts []thermos.SetOption
	if m.rng.IntN(2) == 0 {
		ttl := time.Duration(1+m.rng.IntN(20_000)) * time.Millisecond
		opts, e.deadline = append(opts, thermos.WithTTL(ttl)), m.clock.Now().Add(ttl)
	}
	if err := m.cache.Set(key, e.value, opts...); err == nil {
		m.entries[key] = e
	} else if !errors.Is(err, thermos.ErrFull) || evict.Policy(m.cache.Settings().Policy).AllKeys() {
		m.t.Fatalf("Set of %d bytes: %v", len(e.value), err)
	}
}

func (m *model) get(key string) {
	m.t.Helper()
	got, err := m.cache.Get(key)
	if e, ok := m.live(key); ok != (err == nil) || ok && !bytes.Equal(got, e.value) {
		m.t.Fatalf("Get(%.20q) = %d bytes, %v; the model has %d bytes, %v", key, len(got), err, len(e.value), ok)
	}
}

// edit checks a call that reports whether it changed a key. Making room for it may evict that key.
func (m *model) edit(key string, call func() (bool, error), want func(modelEntry) bool) bool {
	m.t.Helper()
	changed, err := call()
	must(m.t, err)
	if e, ok := m.live(key); changed != (ok && want(e)) {
		m.t.Fatalf("change of %.20q gave %v; the model has it: %v", key, changed, ok)
	}
	return changed
}

func (m *model) step() {
	c, key := m.cache, randomKey(m.rng, 4000)
	always := func(modelEntry) bool { return true }
	switch n := m.rng.IntN(1000); {
	case n < 500:
		m.set(key)
	case n < 800:
		m.get(key)
	case n < 870:
		m.edit(key, func() (bool, error) { return c.Delete(key) }, always)
		delete(m.entries, key)
	case n < 920:
		at := m.clock.Now().Add(time.Duration(1+m.rng.IntN(20_000)) * time.Millisecond)
		if m.edit(key, func() (bool, error) { return c.ExpireAt(key, at) }, always) {
			m.entries[key] = modelEntry{m.entries[key].value, at}
		}
	case n < 940:
		if m.edit(key, func() (bool, error) { return c.Persist(key) }, func(e modelEntry) bool { return !e.deadline.IsZero() }) {
			m.entries[key] = modelEntry{value: m.entries[key].value}
		}
	case n < 990:
		m.clock.Advance(time.Duration(m.rng.IntN(40)) * time.Millisecond)
	case n < 998:
		c.Reclaim()
	default:
		settle(m.t, c)
	}
	c.AwaitListener()
	if s := c.Stats(); s.UsedMemory > s.MaxMemory {
		m.t.Fatalf("UsedMemory is %d, over %d", s.UsedMemory, s.MaxMemory)
	}
}

func (m *model) compare() {
	m.t.Helper()
	seen := 0
	for e := range m.cache.Entries("") {
		if want, ok := m.live(e.Key); !ok || !bytes.Equal(e.Value, want.value) || !e.Deadline.Equal(want.deadline) {
			m.t.Fatalf("the cache has %.20q, %d bytes until %v; the model has %v, %d bytes until %v",
				e.Key, len(e.Value), e.Deadline, ok, len(want.value), want.deadline)
		}
		seen++
	}
	for key := range m.entries {
		if _, ok := m.live(key); ok {
			seen--
		}
	}
	if seen != 0 {
		m.t.Fatalf("the cache lacks %d entries", -seen)
	}
	check(m.t, m.cache)
}

// upheaval is what seldom happens to a cache.
func (m *model) upheaval(policy thermos.Policy) {
	c := m.cache
	switch m.rng.IntN(10) {
	case 0, 1:
		must(m.t, c.Close())
		m.open(0, 0)
	case 2, 3:
		c.Kill()
		m.open(0, 0)
	case 4:
		c.Kill()
		_ = os.Remove(filepath.Join(m.dir, recovery.CheckpointName))
		m.open(0, 0)
	case 5:
		must(m.t, c.Checkpoint())
	case 6:
		must(m.t, c.Compact())
	case 7, 8:
		limit := int64(mib + m.rng.IntN(2)*m.rng.IntN(5*mib))
		next := [...]thermos.Policy{policy, policy, thermos.AllKeysAdaptive}[m.rng.IntN(3)]
		if err := c.Configure(func(s *thermos.Settings) { s.MaxMemory, s.Policy = limit, next }); !errors.Is(err, thermos.ErrFull) || next == thermos.AllKeysAdaptive {
			must(m.t, err)
		}
	case 9:
		if m.rng.IntN(3) == 0 {
			must(m.t, c.Clear())
			clear(m.entries)
		}
	}
	m.cache.AwaitListener()
}

func TestCacheAgreesWithAMap(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy thermos.Policy) {
		withWriters(t, func(t *testing.T, many bool) {
			m := &model{t: t, rng: seeded(t, uint64(policy)), clock: newClock(), dir: scratchDir(t), entries: map[string]modelEntry{}, many: many}
			m.open(policy, mib)
			for round := range max(rounds(6, 200), 6) { // fewer may not fill the cache
				for range 3000 - 2500*m.rng.IntN(min(round+1, 2)) {
					m.step()
				}
				m.compare()
				m.upheaval(policy)
				m.compare()
			}
			if m.evicted == 0 && policy != thermos.NoEviction {
				t.Error("nothing was evicted")
			}
		})
	})
}
