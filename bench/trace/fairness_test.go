package trace

import (
	"math"
	"strings"
	"testing"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/bench/tracefile"
	"github.com/thermos-cache/thermos/internal/testkit"
)

// Every 101st request is for a new value that would flush a cache which took it.
func TestNoContenderIsGivenAValueThatThermosRefuses(t *testing.T) {
	const rounds, small = 5, 100
	tr := &tracefile.Trace{Name: "web", Keys: small + rounds}
	for key := range tr.Keys {
		tr.Sizes = append(tr.Sizes, 1000)
		if key >= small {
			tr.Sizes[key] = 2_050_000
		}
	}
	for round := range rounds {
		for key := range small {
			tr.Requests = append(tr.Requests, tracefile.Key(key))
		}
		tr.Requests = append(tr.Requests, tracefile.Key(small+round))
	}
	cfg := config(t, thermos.AllKeysLRU)
	cfg.Sizes, cfg.Rivals = []float64{5}, []string{lruName}
	r, err := Run(t.Context(), cfg, []*tracefile.Trace{tr})
	testkit.Must(t, err)
	p := r.Traces[0].Points[0]
	if p.TooLarge != rounds || p.HitRatios[lruName] < 79 || p.HitRatios[lruName] != p.HitRatios["allkeys-lru"] {
		t.Errorf("got %+v", p)
	}
	if !strings.Contains(r.Markdown(), "web (sized) at 2 MiB: 5 requests") {
		t.Errorf("the report does not count them:\n%s", r.Markdown())
	}
}

func TestForecastsStandBesideRealRuns(t *testing.T) {
	rng := testkit.Seeded(t, 1)
	cfg := config(t, thermos.AllKeysLRU)
	cfg.Sizes, cfg.Rivals, cfg.Advise, cfg.Dir = []float64{5}, nil, true, testkit.ScratchDir(t)
	r, err := Run(t.Context(), cfg, []*tracefile.Trace{generate("uniform", 8000, func(int) int { return rng.IntN(3000) })})
	testkit.Must(t, err)
	forecasts := r.Traces[0].Points[0].Forecasts
	if len(forecasts) != 10 || forecasts[0].Real > forecasts[2].Real-20 || !strings.Contains(r.Markdown(), "Cold start") {
		t.Fatalf("got %+v", forecasts)
	}
	for _, f := range forecasts {
		if off := math.Abs(f.Estimated - f.Real); !f.Warm && off > 2 || f.Reliable && off > 3 {
			t.Errorf("got %+v", f)
		}
	}
}
