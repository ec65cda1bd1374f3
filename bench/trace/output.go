package trace

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/bench/chart"
	"github.com/thermos-cache/thermos/bench/report"
	"github.com/thermos-cache/thermos/internal/text/escape"
)

// Markdown returns the tables.
func (r *Results) Markdown() string {
	text := r.Machine.String() + "\n\n" + r.describeTraces() + "\n### Hit ratio in %\n\n" +
		r.table(r.Players, func(p Point, player string) float64 { return p.HitRatios[player] })
	if slices.Contains(r.Players, optimumName) && slices.ContainsFunc(r.Traces, func(t Replayed) bool { return t.Bounded }) {
		text += "\nThe optimum of a trace with sizes, writes or TTLs is an upper bound.\n"
	}
	text += r.describeTooLarge()
	policies := slices.DeleteFunc(slices.Clone(r.Players), isRival)
	for _, how := range []Interruption{Restart, Kill} {
		if r.interrupted(how) {
			text += fmt.Sprintf("\n### Points lost to a %s in the middle\n\n", how) +
				r.table(policies, func(p Point, policy string) float64 { return p.Costs[how][policy] })
		}
	}
	if r.interrupted(Concurrent) {
		text += fmt.Sprintf("\n### Hit ratio in %% with %d goroutines\n\n", r.Goroutines) + r.table(policies, Point.concurrent)
	}
	if slices.ContainsFunc(r.Traces, Replayed.hasForecasts) {
		text += "\n### Points by which `thermos advise` is off\n\n" + r.forecastTable()
	}
	return text + report.Targets(r.Targets)
}

// describeTraces says what is in each, and how its file was read.
func (r *Results) describeTraces() string {
	table, readings := report.Table{Header: []string{"Trace", "Requests", "Distinct keys"}, Labels: 1}, ""
	if slices.ContainsFunc(r.Traces, func(t Replayed) bool { return t.Writes+t.Deletes > 0 }) {
		table.Header = append(table.Header, "Writes besides", "Deletes besides")
	}
	for _, t := range r.Traces {
		row := []string{inert(t.label()), strconv.Itoa(t.Requests), strconv.Itoa(t.Keys), strconv.Itoa(t.Writes), strconv.Itoa(t.Deletes)}
		table.Add(row[:len(table.Header)]...)
		if reading := t.Reading.String(); reading != "" {
			readings += "\n- " + inert(escape.Text(t.Name, "")+": "+reading)
		}
	}
	if readings != "" {
		readings += "\n"
	}
	return table.String() + readings
}

func (r *Results) describeTooLarge() (text string) {
	for _, t := range r.Traces {
		for _, p := range t.Points {
			if p.Case && p.TooLarge > 0 {
				text += fmt.Sprintf("\n- %s at %s: %d requests", inert(t.label()), report.Bytes(p.Memory), p.TooLarge)
			}
		}
	}
	if text == "" {
		return ""
	}
	return "\nThermos refuses a value of over an eighth of the memory, so no contender stores one, and each read of one misses. Too large were:\n" + text + "\n"
}

func (t Replayed) hasForecasts() bool {
	return slices.ContainsFunc(t.Points, func(p Point) bool { return len(p.Forecasts) > 0 })
}

// inert keeps a file's or a column's name from being taken for Markdown or HTML.
var inert = strings.NewReplacer("<", "&lt;", "&", "&amp;", "[", "&#91;", "`", "&#96;", "*", "&#42;").Replace

func isRival(player string) bool { return slices.Contains(Rivals(), player) }

func (t Replayed) label() string {
	name := escape.Text(t.Name, "")
	if t.Sized {
		return name + " (sized)"
	}
	return name
}

// table has a row for each case, and one for the mean.
func (r *Results) table(players []string, figure func(p Point, player string) float64) string {
	table := report.Table{Header: append([]string{"Trace", "Memory"}, players...), Labels: 1}
	for _, t := range r.Traces {
		for _, p := range t.Points {
			if !p.Case {
				continue
			}
			row := []string{inert(t.label()), report.Bytes(p.Memory)}
			for _, player := range players {
				row = append(row, fmt.Sprintf("%.2f", figure(p, player)))
			}
			table.Add(row...)
		}
	}
	row := []string{"Mean", ""}
	for _, player := range players {
		figures := r.overCases(func(p Point) float64 { return figure(p, player) })
		if r.hasUnsized() {
			row[0] = fmt.Sprintf("Mean of %d unsized", len(figures))
		}
		row = append(row, fmt.Sprintf("%.2f", report.Mean(figures)))
	}
	table.Add(row...)
	return table.String()
}

// Save writes trace.json, and the curves of each trace as trace-NAME.svg.
func (r *Results) Save(dir string) error {
	taken := map[string]bool{}
	for _, t := range r.Traces {
		name := t.Name
		for n := 2; taken[name]; n++ {
			name = fmt.Sprintf("%s-%d", t.Name, n)
		}
		taken[name] = true
		if err := os.WriteFile(filepath.Join(dir, "trace-"+name+".svg"), r.curves(t).SVG(), 0o644); err != nil {
			return err
		}
	}
	return report.SaveJSON(filepath.Join(dir, "trace.json"), r)
}

func (r *Results) curves(t Replayed) chart.Lines {
	lines := chart.Lines{
		Title:    t.label(),
		Subtitle: fmt.Sprintf("Hit ratio by memory; higher is better. %d requests for %d keys.", t.Requests, t.Keys),
	}
	for _, p := range t.Points {
		lines.X = append(lines.X, chart.Tick{Value: float64(p.Memory), Label: report.Bytes(p.Memory)})
	}
	for _, player := range r.Players {
		s := chart.Series{
			Name:      player,
			Highlight: player == thermos.AllKeysAdaptive.String(),
			Dashed:    player == lruName || player == optimumName,
		}
		for _, p := range t.Points {
			s.Y = append(s.Y, p.HitRatios[player])
		}
		lines.Series = append(lines.Series, s)
	}
	return lines
}
