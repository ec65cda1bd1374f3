package trace

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"sync"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/bench/report"
	"github.com/thermos-cache/thermos/bench/tracefile"
	"github.com/thermos-cache/thermos/internal/advise"
)

// A Forecast is one of the estimates of "thermos advise" beside a real run, both in per cent.
type Forecast struct {
	Warm      bool           `json:"warm"` // only the second half of the trace was recorded, and counts
	Memory    int64          `json:"memory"`
	Policy    thermos.Policy `json:"policy"`
	OneIn     int64          `json:"one_key_in"`
	Filled    bool           `json:"filled"`
	Reliable  bool           `json:"reliable"`
	Estimated float64        `json:"estimated"`
	Real      float64        `json:"real"`
}

// forecast records the trace in a cache of one size under the first policy, once from the start and once from the
// middle. It then runs the whole trace at each size that advise estimates, and under the other policies.
func forecast(ctx context.Context, cfg Config, t *tracefile.Trace, memory int64) (all []Forecast, err error) {
	type settings struct {
		memory int64
		policy thermos.Policy
	}
	halves := map[settings][2]int{}
	second := t.Slice(len(t.Requests)/2, len(t.Requests))
	for _, warm := range []bool{false, true} {
		var recording bytes.Buffer
		if _, err := playHalves(ctx, leg{*t, cfg.Dir, memory, cfg.Policies[0], 1}, &recording, warm); err != nil {
			return nil, err
		}
		advice, err := advise.RunWith(ctx, &recording, cfg.Policies)
		if err != nil {
			return nil, err
		}
		for _, e := range advice.Estimates {
			hits, known := halves[settings{e.MaxMemory, e.Policy}]
			if !known {
				hits, err = playHalves(ctx, leg{*t, cfg.Dir, e.MaxMemory, e.Policy, 1}, nil, false)
				if err != nil {
					return nil, err
				}
				halves[settings{e.MaxMemory, e.Policy}] = hits
			}
			real := float64(hits[0]+hits[1]) / float64(t.Count().Reads)
			if warm {
				real = float64(hits[1]) / float64(second.Count().Reads)
			}
			all = append(all, Forecast{warm, e.MaxMemory, e.Policy, advice.OneIn, e.Filled, e.Reliable, 100 * e.HitRatio, 100 * real})
		}
	}
	return all, nil
}

// playHalves returns the hits in each half of the trace. With a recording, it records both, or if warm the second.
func playHalves(ctx context.Context, l leg, recording *bytes.Buffer, warm bool) (hits [2]int, err error) {
	l.Dir, err = os.MkdirTemp(l.Dir, "thermos-trace-")
	if err != nil {
		return hits, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(l.Dir)) }()
	cache, players, err := l.open()
	if err != nil {
		return hits, err
	}
	defer func() { err = errors.Join(err, cache.Clear(), cache.Close()) }()

	n := len(l.Trace.Requests)
	for i, half := range []tracefile.Trace{l.Trace.Slice(0, n/2), l.Trace.Slice(n/2, n)} {
		if recording != nil && warm == (i == 1) {
			stop := startRecording(ctx, cache, recording)
			defer func() { err = errors.Join(err, stop()) }()
		}
		hits[i], err = playTogether(ctx, &half, players)
		if err != nil {
			return hits, err
		}
	}
	return hits, nil
}

// A signalling is a buffer that calls began at each write.
type signalling struct {
	*bytes.Buffer
	began func()
}

func (w signalling) Write(p []byte) (int, error) {
	w.began()
	return w.Buffer.Write(p)
}

// startRecording returns when the recording has begun.
func startRecording(ctx context.Context, cache *thermos.Cache, to *bytes.Buffer) (stop func() error) {
	ctx, cancel := context.WithCancel(ctx)
	began, done := make(chan struct{}), make(chan error, 1)
	w := signalling{to, sync.OnceFunc(func() { close(began) })}
	go func() {
		done <- cache.Record(ctx, w)
		w.began()
	}()
	<-began
	return func() error {
		cancel()
		return <-done
	}
}

// forecastTable has the errors of each case, and of all. It sets apart the estimates that advise calls unreliable.
func (r *Results) forecastTable() string {
	table := report.Table{Header: []string{"Trace", "Memory", "One key in"}, Labels: 1}
	kinds := []struct {
		name string
		has  func(f Forecast) bool
	}{
		{"Cold start", func(f Forecast) bool { return !f.Warm }},
		{"Warm", func(f Forecast) bool { return f.Warm }},
		{"Warm, reliable", func(f Forecast) bool { return f.Warm && f.Reliable }},
		{"Warm, unreliable", func(f Forecast) bool { return f.Warm && !f.Reliable }},
	}
	for _, kind := range kinds {
		table.Header = append(table.Header, kind.name+": estimates", "median", "worst")
	}
	all := make([][]float64, len(kinds))
	for _, t := range r.Traces {
		for _, p := range t.Points {
			if len(p.Forecasts) == 0 {
				continue
			}
			row := []string{inert(t.label()), report.Bytes(p.Memory), fmt.Sprint(p.Forecasts[0].OneIn)}
			for i, kind := range kinds {
				var errs []float64
				for _, f := range p.Forecasts {
					recorded := f.Memory == p.Memory && f.Policy.String() == r.Players[0] // whose figure is no estimate
					if !recorded && kind.has(f) {
						errs = append(errs, math.Abs(f.Estimated-f.Real))
					}
				}
				row, all[i] = append(row, summary(errs)...), append(all[i], errs...)
			}
			table.Add(row...)
		}
	}
	row := []string{"All", "", ""}
	for _, errs := range all {
		row = append(row, summary(errs)...)
	}
	table.Add(row...)
	return table.String()
}

// summary returns the number of errors, their median and the worst.
func summary(errs []float64) []string {
	if len(errs) == 0 {
		return []string{"0", "", ""}
	}
	slices.Sort(errs)
	return []string{fmt.Sprint(len(errs)), fmt.Sprintf("%.2f", errs[len(errs)/2]), fmt.Sprintf("%.2f", errs[len(errs)-1])}
}
