package trace

import (
	"fmt"
	"maps"
	"slices"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/bench/report"
)

// overCases returns a figure for each case that counts toward means and targets: those
// of the traces without sizes, or all if there are none such.
func (r *Results) overCases(figure func(Point) float64) (figures []float64) {
	skipSized := r.hasUnsized()
	for _, t := range r.Traces {
		for _, p := range t.Points {
			if p.Case && (!t.Sized || !skipSized) {
				figures = append(figures, figure(p))
			}
		}
	}
	return figures
}

func (r *Results) hasUnsized() bool {
	return slices.ContainsFunc(r.Traces, func(t Replayed) bool { return !t.Sized })
}

// interrupted reports whether the cases were replayed with that interruption.
func (r *Results) interrupted(how Interruption) bool {
	return slices.ContainsFunc(r.Traces[0].Points, func(p Point) bool { return p.Costs[how] != nil })
}

func (p Point) concurrent(policy string) float64 {
	return p.HitRatios[policy] - p.Costs[Concurrent][policy]
}

// judge returns the targets whose players took part.
func (r *Results) judge(goals map[thermos.Policy]float64) (targets []report.Target) {
	adaptive, lru := thermos.AllKeysAdaptive.String(), thermos.AllKeysLRU.String()
	for _, goal := range []struct {
		player, rival string
		over          string
		sum           func([]float64) float64
		lead          float64
	}{
		{adaptive, otterName, "mean", report.Mean, 2.5},
		{adaptive, ristrettoName, "mean", report.Mean, 7},
		{adaptive, otterName, "worst case", slices.Min[[]float64], -3},
		{adaptive, lruName, "worst case", slices.Min[[]float64], -3},
		{lru, lruName, "mean", report.Mean, -1},
	} {
		if slices.Contains(r.Players, goal.player) && slices.Contains(r.Players, goal.rival) {
			leads := r.overCases(func(p Point) float64 { return p.HitRatios[goal.player] - p.HitRatios[goal.rival] })
			name := fmt.Sprintf("Points of %s above %s, %s", goal.player, goal.rival, goal.over)
			targets = append(targets, report.Judge(name, goal.sum(leads), report.AtLeast, goal.lead))
		}
	}
	for _, goal := range []struct {
		how  Interruption
		cost float64
	}{{Restart, 0.5}, {Kill, 2}} {
		if r.interrupted(goal.how) && slices.Contains(r.Players, adaptive) {
			costs := r.overCases(func(p Point) float64 { return p.Costs[goal.how][adaptive] })
			name := fmt.Sprintf("Points that a %s costs %s, ", goal.how, adaptive)
			targets = append(targets,
				report.Judge(name+"mean", report.Mean(costs), report.Under, goal.cost),
				report.Judge(name+"worst case", slices.Max(costs), report.Under, goal.cost))
		}
	}
	for _, policy := range slices.Sorted(maps.Keys(goals)) {
		name := "Mean hit ratio of " + policy.String()
		alone := r.overCases(func(p Point) float64 { return p.HitRatios[policy.String()] })
		targets = append(targets, report.Judge(name, report.Mean(alone), report.AtLeast, goals[policy]))
		if r.interrupted(Concurrent) {
			together := r.overCases(func(p Point) float64 { return p.concurrent(policy.String()) })
			targets = append(targets, report.Judge(fmt.Sprintf("%s, with %d goroutines", name, r.Goroutines), report.Mean(together), report.AtLeast, goals[policy]))
		}
	}
	return targets
}
