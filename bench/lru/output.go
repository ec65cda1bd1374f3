package lru

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"

	"github.com/thermos-cache/thermos/bench/chart"
	"github.com/thermos-cache/thermos/bench/report"
)

// Markdown returns the table.
func (r *Results) Markdown() string {
	table := report.Table{Header: []string{"Cache", "Keys written", "Evicted", "Of those, exact LRU's choice too"}, Labels: 2}
	for _, o := range r.Outcomes {
		order := "in the order of the reads"
		if o.Shuffled {
			order = "in another order"
		}
		table.Add(o.Cache, order, strconv.Itoa(o.Evicted), fmt.Sprintf("%.1f%%", o.Agreement))
	}
	return fmt.Sprintf("%v\n\n%d keys fill the cache and are read in order. Then %d are added.\n\n%s", r.Machine, r.Keys, r.Keys/2, &table)
}

// The kinds of dot.
const (
	evicted uint8 = iota
	kept
	added
)

// Save writes lru.svg and lru.json.
func (r *Results) Save(dir string) error {
	dots := chart.Dots{
		Title:    "Which keys allkeys-lru keeps",
		Subtitle: fmt.Sprintf("%d keys are read in order, then %d are added. A dot is a key; the longest idle are at the top.", r.Keys, r.Keys/2),
		Kinds:    []string{evicted: "evicted", kept: "read, and kept", added: "added, and kept"},
	}
	for _, o := range r.Outcomes {
		grid := chart.Grid{Title: o.Cache, Note: fmt.Sprintf("Written in order: %.0f%% exact", o.Agreement), Dots: make([]uint8, len(o.kept))}
		if o.Shuffled {
			grid.Note = fmt.Sprintf("Written shuffled: %.0f%% exact", o.Agreement)
		}
		for i, there := range o.kept {
			if there && i < r.Keys {
				grid.Dots[i] = kept
			} else if there {
				grid.Dots[i] = added
			}
		}
		dots.Grids = append(dots.Grids, grid)
	}
	if err := os.WriteFile(filepath.Join(dir, "lru.svg"), dots.SVG(), 0o644); err != nil {
		return err
	}
	return report.SaveJSON(filepath.Join(dir, "lru.json"), r)
}
