package test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	. "github.com/thermos-cache/thermos"
)

// BenchmarkLoaderHit returns the cost of a Loader's hit as a multiple of a Get's, which
// should be 1.3 at most. The two take turns, so that both meet the same machine.
//
//	go test ./test -run '^$' -bench LoaderHit
func BenchmarkLoaderHit(b *testing.B) {
	for _, keyCount := range []int{1000, 500_000} {
		for _, ttl := range []time.Duration{0, 100 * time.Hour} {
			b.Run(fmt.Sprintf("keys=%d/refresh=%v", keyCount, ttl > 0), func(b *testing.B) {
				c := openUnchecked(b, scratchDir(b), Options{DefaultTTL: ttl})
				fill(b, c, 0, keyCount, 128)
				keys := slices.Collect(c.Keys(""))
				l, ctx := NewLoader(c, Bytes(), new(origin).source()), b.Context()
				const turn = 1000
				var get, hit time.Duration
				at := 0
				next := func() string { at = (at + 1) % len(keys); return keys[at] }
				for b.Loop() {
					start := time.Now()
					for range turn {
						_, _ = c.Get(next())
					}
					middle := time.Now()
					for range turn {
						_, _ = l.Get(ctx, next())
					}
					get, hit = get+middle.Sub(start), hit+time.Since(middle)
				}
				if s := c.Stats(); s.Misses+s.Loads > 0 {
					b.Fatalf("not all were plain hits: %+v", s)
				}
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(float64(get)/float64(b.N*turn), "ns/Get")
				b.ReportMetric(float64(hit)/float64(b.N*turn), "ns/hit")
				b.ReportMetric(float64(hit)/float64(get), "Gets/hit")
				b.Logf("the target of 1.3 is met: %v", float64(hit) <= 1.3*float64(get))
			})
		}
	}
}
