package engine_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/evict"
)

// A sharedModel is keys that any goroutine may write, one goroutine at a time, and all read at any time.
type sharedModel struct {
	t      *testing.T
	cache  *Cache
	policy thermos.Policy
	keys   [600]struct {
		sync.Mutex
		value []byte // nil if it was deleted
	}
}

func (m *sharedModel) evictable(key int) bool {
	return evict.Policy(m.policy).AllKeys() || evict.Policy(m.policy).Volatile() && key%2 == 1
}

func (m *sharedModel) verify(key int) {
	got, want := versionOf(m.cache, keyOf(key)).value, m.keys[key].value
	if !bytes.Equal(got, want) && (got != nil || !m.evictable(key)) {
		m.t.Errorf("key %d has %d bytes %.8x, and should have %d bytes %.8x", key, len(got), got, len(want), want)
	}
}

func (m *sharedModel) write(rng *rand.Rand) {
	key := rng.IntN(1 + rng.IntN(len(m.keys)))
	k, c := &m.keys[key], m.cache
	_, _ = c.Get(keyOf(rng.IntN(len(m.keys))))
	k.Lock()
	defer k.Unlock()
	m.verify(key)
	var opts []thermos.SetOption
	if key%2 == 1 {
		opts = append(opts, thermos.WithTTL(time.Hour))
	}
	var err error
	switch value := valueOf(rng.Int(), 8+randomSize(rng)*(1+key%2*5)%(120*kib)); rng.IntN(10) {
	case 0:
		_, err = c.Delete(keyOf(key))
		k.value = nil
	case 1:
		_, err = c.Expire(keyOf(key|1), time.Hour)
	default:
		err = c.Set(keyOf(key), value, opts...)
		if err == nil {
			k.value = value
		} else if errors.Is(err, thermos.ErrFull) && !evict.Policy(m.policy).AllKeys() {
			err = nil
		}
	}
	if err != nil {
		m.t.Errorf("key %d: %v", key, err)
	}
}

func (m *sharedModel) administer(rng *rand.Rand) (err error) {
	switch c := m.cache; rng.IntN(5) {
	case 0:
		return c.Compact()
	case 1:
		return c.Checkpoint()
	case 2:
		check(m.t, c)
	case 3:
		for range c.Entries("") {
		}
	default:
		err = c.Configure(func(s *thermos.Settings) { s.MaxMemory = int64(2*mib + rng.IntN(6*mib)) })
	}
	if errors.Is(err, thermos.ErrFull) && !evict.Policy(m.policy).AllKeys() {
		return nil
	}
	return err
}

func TestWritersOnTheSameKeysAgreeWithAMapThroughKills(t *testing.T) {
	for _, policy := range []thermos.Policy{thermos.AllKeysAdaptive, thermos.AllKeysLFU, thermos.VolatileLRU, thermos.NoEviction} {
		t.Run(policy.String(), func(t *testing.T) {
			t.Parallel()
			rng, dir := seeded(t, uint64(policy)), scratchDir(t)
			m := &sharedModel{t: t, policy: policy}
			for round := 0; round < rounds(6, 150) && !t.Failed(); round++ {
				opts := Options{Policy: policy, SyncInterval: 20 * time.Millisecond, Hz: 100, writers: 1 << rng.IntN(4)}
				if round == 0 {
					opts.MaxMemory = 4 * mib
				}
				m.cache = openAt(t, dir, opts)
				for key := range m.keys {
					m.verify(key)
				}
				if faults := m.cache.Recovery().Faults; len(faults) > 0 {
					t.Fatalf("Open found faults: %v", faults)
				}
				var all sync.WaitGroup
				var busy atomic.Int32
				for range 6 {
					own := rand.New(rand.NewPCG(rng.Uint64(), 0))
					busy.Add(1)
					all.Go(func() {
						defer busy.Add(-1)
						for i := 0; i < 800 && !t.Failed(); i++ {
							m.write(own)
						}
					})
				}
				for ; busy.Load() > 0; time.Sleep(time.Millisecond) {
					if err := m.administer(rng); err != nil {
						t.Error(err)
					}
				}
				all.Wait()
				check(t, m.cache)
				if rng.IntN(3) == 0 {
					must(t, m.cache.Close())
				}
				kill(m.cache)
			}
		})
	}
}
