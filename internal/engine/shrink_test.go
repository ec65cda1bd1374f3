package engine_test

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
)

func TestAnyLowerLimitWorksWithAnyMixOfSizes(t *testing.T) {
	t.Parallel()
	policies := []thermos.Policy{thermos.AllKeysAdaptive, thermos.AllKeysLRU, thermos.AllKeysLFU, thermos.AllKeysRandom}
	for round := range rounds(16, 120) {
		rng, policy, byOpen := seeded(t, uint64(round)), policies[round%4], round/4%2 == 1
		from := int64(2*mib + rng.IntN(rounds(14, 62)*mib))
		to := mib + rng.Int64N(from-mib)>>rng.IntN(6)
		var sizes []int
		for range 1 + rng.IntN(3) {
			sizes = append(sizes, max(int(from/8)>>rng.IntN(16)-rng.IntN(2)*rng.IntN(100), 0))
		}
		if round < 8 && round%4 == 0 { // about half of a segment of the smaller cache
			from, to, sizes = 32*mib, 2*mib, []int{8 * kib}
		}
		t.Run(fmt.Sprintf("%s %d to %d with %v, by Open %v", policy.String(), from, to, sizes, byOpen), func(t *testing.T) {
			opts := writersFor(round/8%2 == 1, rng, Options{MaxMemory: from, Policy: policy, manual: true})
			c := openAt(t, scratchDir(t), opts)
			var lengths []int
			source := valueOf(round, int(from/8)+8)
			for c.Stats().BytesWritten < from && len(lengths) < 20_000 {
				var ttl []thermos.SetOption
				if rng.IntN(4) == 0 {
					ttl = append(ttl, thermos.WithTTL(time.Hour))
				}
				i, size := len(lengths), sizes[rng.IntN(len(sizes))]
				must(t, c.Set(keyOf(i), source[i%8:][:size], ttl...))
				lengths = append(lengths, size)
			}
			before := c.Stats().LiveBytes
			opts.MaxMemory = to
			if byOpen {
				c = reopen(t, c, opts)
			} else {
				must(t, c.Configure(func(s *thermos.Settings) { s.MaxMemory = to }))
			}
			s, largest := c.Stats(), 0
			for i, size := range lengths {
				if got, err := c.Peek(keyOf(i)); err == nil && !bytes.Equal(got.Value, source[i%8:][:size]) {
					t.Fatalf("key %d has a wrong value", i)
				}
				largest = max(largest, size)
			}
			// The last victim may be a large one.
			if s.UsedMemory > to || folderSize(t, c.Dir()) > to || s.LiveBytes+int64(largest) < min(before, to)/3 {
				t.Errorf("%d bytes were live, and now: %+v", before, s)
			}
			must(t, c.Set("largest", source[:to/8]))
			wantValue(t, c, "largest", source[:to/8])
		})
	}
}
