package engine_test

import (
	"errors"
	"math"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/evict"
)

func eachEvictingPolicy(t *testing.T, test func(*testing.T, thermos.Policy)) {
	eachPolicy(t, func(t *testing.T, p thermos.Policy) {
		t.Parallel()
		if p != thermos.NoEviction {
			test(t, p)
		}
	})
}

// The key that is written is the oldest there is, and its deadline the nearest.
func TestMakingRoomNeverEvictsTheKeyBeingWritten(t *testing.T) {
	t.Parallel()
	eachEvictingPolicy(t, func(t *testing.T, policy thermos.Policy) {
		clock := newClock()
		c := openAt(t, scratchDir(t), Options{MaxMemory: mib, Policy: policy, Now: clock.Now, manual: true})
		oldest, next, value := 0, 0, valueOf(0, 100*kib)
		for round := range rounds(12, 400) {
			for evicted := c.Stats().Evicted; c.Stats().Evicted == evicted; next++ {
				clock.Advance(time.Second)
				fill(t, c, next, next+1, kib, thermos.WithTTL(1000*time.Hour))
			}
			for !has(c, keyOf(oldest)) {
				oldest++
			}
			key, size := keyOf(oldest), []int{100 * kib, 3 * kib, 20 * kib}[round%3]
			want, err := c.Deadline(key)
			must(t, err)
			must(t, c.Set(key, value[:size], []thermos.SetOption{thermos.KeepTTL(), thermos.IfPresent()}[:2-round%2]...))
			if got, err := c.Deadline(key); !got.Equal(want) || got.IsZero() {
				t.Fatalf("round %d: the deadline was %v and is %v, %v", round, want, got, err)
			}
			wantAnswer(t, true)(c.Delete(key))
		}
	})
}

func TestOverwritingOneKeyEvictsNoOther(t *testing.T) {
	t.Parallel()
	const limit, size = 8 * mib, 1000
	for _, policy := range []thermos.Policy{thermos.AllKeysAdaptive, thermos.AllKeysLRU, thermos.VolatileLRU} {
		c := openAt(t, scratchDir(t), Options{MaxMemory: limit, Policy: policy, DefaultTTL: time.Hour, manual: true})
		share := int64(87)
		if evict.Policy(policy).Volatile() {
			share = 78 // it keeps more room free
		}
		for i := 0; c.Stats().LiveBytes < limit*share/100; i += 10 {
			fill(t, c, i, i+10, size)
		}
		value := valueOf(0, size)
		for range 2 * limit / size {
			must(t, c.Set("hot", value))
		}
		if s := c.Stats(); s.Evicted > 0 || s.BytesMoved == 0 {
			t.Errorf("%s: %+v", policy.String(), s)
		}
	}
}

func TestCallThatStoresNothingEvictsNothing(t *testing.T) {
	t.Parallel()
	eachEvictingPolicy(t, func(t *testing.T, policy thermos.Policy) {
		c := openAt(t, scratchDir(t), Options{MaxMemory: mib, Policy: policy, DefaultTTL: time.Hour, manual: true})
		large := valueOf(0, 100*kib)
		for i := range 400 { // so at every level to which a full cache can be filled
			fill(t, c, i, i+1, 3500)
			before := c.Stats()
			wantAnswer(t, false)(c.Delete("missing"))
			wantAnswer(t, false)(c.Expire("missing", time.Minute))
			wantAnswer(t, false)(c.Persist("missing"))
			for _, value := range [][]byte{large, large[:3500]} {
				wantErr(t, c.Set("missing", value, thermos.IfPresent()), thermos.ErrNotFound)
				wantErr(t, c.Set(keyOf(i), value, thermos.IfAbsent()), thermos.ErrExists)
			}
			if after := c.Stats(); after.Entries != before.Entries || after.Evicted != before.Evicted {
				t.Fatalf("%d entries became %d", before.Entries, after.Entries)
			}
		}
		if c.Stats().Evicted == 0 {
			t.Error("the cache was never full")
		}
	})
}

// It is get-or-set with Zipf 0.9, over eight times the keys that fit.
func TestEveryPolicyMovesAtMostTwoBytesForEachWritten(t *testing.T) {
	t.Parallel()
	limit := int64(rounds(8, 128)) * mib
	eachEvictingPolicy(t, func(t *testing.T, policy thermos.Policy) {
		rng := seeded(t, uint64(policy))
		c := openAt(t, scratchDir(t), Options{MaxMemory: max(limit, 8*mib), Policy: policy, DefaultTTL: time.Hour, manual: true})
		limit, value, buffer := c.Settings().MaxMemory, valueOf(0, kib), make([]byte, 0, kib)
		root := math.Pow(float64(8*limit/kib), 0.1)
		lap := func() thermos.Stats {
			for written := int64(0); written < 2*limit; {
				key := keyOf(int(math.Pow(1+rng.Float64()*(root-1), 10)))
				if _, err := c.AppendGet(buffer, key); errors.Is(err, thermos.ErrNotFound) {
					must(t, c.Set(key, value))
					written += kib
				}
			}
			return c.Stats()
		}
		warm, end := lap(), lap()
		ratio := float64(end.BytesMoved-warm.BytesMoved) / float64(end.BytesWritten-warm.BytesWritten)
		t.Logf("%.2f", ratio)
		if ratio > 2 || end.Evicted == warm.Evicted {
			t.Errorf("%.2f bytes were moved for each written, and %d entries evicted", ratio, end.Evicted-warm.Evicted)
		}
	})
}
