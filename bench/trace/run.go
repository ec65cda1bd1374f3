// Package trace replays access traces through Thermos, its peers, exact LRU and the
// optimum, at equal memory, and compares their hit ratios.
package trace

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/bench/report"
	"github.com/thermos-cache/thermos/bench/tracefile"
	"github.com/thermos-cache/thermos/internal/text/escape"
)

// The players that are not a policy of Thermos.
const (
	ristrettoName = "ristretto"
	otterName     = "otter"
	lruName       = "exact-lru"
	optimumName   = "optimum"
)

// Rivals returns the names of the players that Thermos can be compared with.
func Rivals() []string { return []string{ristrettoName, otterName, lruName, optimumName} }

// A Config says what to replay the traces through.
type Config struct {
	Policies      []thermos.Policy
	Rivals        []string
	Sizes         []float64 // of the cases, in per cent of a trace's distinct keys
	Curve         []float64 // further sizes, for the charts
	Interruptions []Interruption
	Goroutines    int                        // of a Concurrent replay
	Advise        bool                       // also compare the estimates of "thermos advise" with real runs
	Goals         map[thermos.Policy]float64 // mean hit ratios, in per cent, to hold as targets
	Dir           string                     // for the caches' folders; empty for the system's temporary one
	Progress      func(message string)
}

// Results are the hit ratios of a run.
type Results struct {
	Machine    report.Machine  `json:"machine"`
	Players    []string        `json:"players"`
	Goroutines int             `json:"goroutines,omitempty"` // of the concurrent replays
	Traces     []Replayed      `json:"traces"`
	Targets    []report.Target `json:"targets"`
}

// Replayed is one trace at all its sizes, in ascending order.
type Replayed struct {
	Name     string            `json:"name"`
	Requests int               `json:"requests"` // that are reads
	Writes   int               `json:"writes,omitempty"`
	Deletes  int               `json:"deletes,omitempty"`
	Reading  tracefile.Reading `json:"reading,omitzero"`
	Bounded  bool              `json:"optimum_is_a_bound"`
	Keys     int               `json:"keys"`
	Sized    bool              `json:"sized"`
	Points   []Point           `json:"points"`
}

// A Point is one trace at one size.
type Point struct {
	Memory    int64              `json:"memory"`
	Case      bool               `json:"case"`                // it is in the tables, and not only on the curve
	HitRatios map[string]float64 `json:"hit_ratios"`          // in per cent, by player
	TooLarge  int                `json:"too_large,omitempty"` // requests with a value that no player stores at this size
	Forecasts []Forecast         `json:"forecasts,omitempty"`
	// Costs are the points of hit ratio, over the whole trace, that each policy loses.
	Costs map[Interruption]map[string]float64 `json:"costs,omitempty"`
}

// Run replays the traces, one player at a time.
func Run(ctx context.Context, cfg Config, traces []*tracefile.Trace) (*Results, error) {
	r := &Results{Machine: report.ThisMachine(), Goroutines: cfg.Goroutines}
	for _, policy := range cfg.Policies {
		r.Players = append(r.Players, policy.String())
	}
	r.Players = append(r.Players, cfg.Rivals...)
	for _, t := range traces {
		isCase := map[int64]bool{}
		for _, percent := range cfg.Curve {
			isCase[capacity(t, percent, minCurveEntries)] = false
		}
		for _, percent := range cfg.Sizes {
			isCase[capacity(t, percent, minCaseEntries)] = true
		}
		counts := t.Count()
		done := Replayed{
			Name: t.Name, Requests: counts.Reads, Writes: counts.Writes, Deletes: counts.Deletes, Reading: t.Reading,
			Keys: t.Keys, Sized: t.Sizes != nil, Bounded: t.Sizes != nil || t.Actions != nil,
		}
		for _, memory := range slices.Sorted(maps.Keys(isCase)) {
			label := escape.Text(t.Name, "") + " at " + report.Bytes(memory)
			cfg.Progress(label)
			p := Point{Memory: memory, Case: isCase[memory], HitRatios: map[string]float64{}, Costs: map[Interruption]map[string]float64{}}
			if err := p.measure(ctx, cfg, t); err != nil {
				return nil, fmt.Errorf("%s: %w", label, err)
			}
			done.Points = append(done.Points, p)
		}
		r.Traces = append(r.Traces, done)
	}
	r.Targets = r.judge(cfg.Goals)
	return r, nil
}

func (p *Point) measure(ctx context.Context, cfg Config, t *tracefile.Trace) (err error) {
	if cfg.Advise && p.Case {
		p.Forecasts, err = forecast(ctx, cfg, t, p.Memory)
		if err != nil {
			return fmt.Errorf("advise: %w", err)
		}
	}
	t, p.TooLarge = storable(t, p.Memory)
	reads := t.Count().Reads
	percent := func(hits int) float64 { return 100 * float64(hits) / float64(reads) }
	for _, policy := range cfg.Policies {
		whole := leg{*t, cfg.Dir, p.Memory, policy, 1}
		hits, err := replayThermos(ctx, whole, uninterrupted)
		if err != nil {
			return fmt.Errorf("%s: %w", policy, err)
		}
		p.HitRatios[policy.String()] = percent(hits)
		if !p.Case {
			continue
		}
		for _, how := range cfg.Interruptions {
			other := whole
			if how == Concurrent {
				other.Goroutines = cfg.Goroutines
			}
			fewer, err := replayThermos(ctx, other, how)
			if err != nil {
				return fmt.Errorf("%s, %s: %w", policy, how, err)
			}
			if p.Costs[how] == nil {
				p.Costs[how] = map[string]float64{}
			}
			p.Costs[how][policy.String()] = percent(hits - fewer)
		}
	}
	for _, name := range cfg.Rivals {
		hits, err := replayRival(ctx, name, t, p.Memory)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		p.HitRatios[name] = percent(hits)
	}
	return nil
}

func replayRival(ctx context.Context, name string, t *tracefile.Trace, memory int64) (hits int, err error) {
	switch name {
	case ristrettoName:
		return replayRistretto(ctx, t, memory)
	case otterName:
		return replayOtter(ctx, t, memory)
	case lruName:
		return exactLRU(ctx, t, memory)
	case optimumName:
		return optimum(t, memory), nil
	}
	return 0, fmt.Errorf("it is none of %v", Rivals())
}
