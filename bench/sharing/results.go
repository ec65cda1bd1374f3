package sharing

import (
	"path/filepath"

	"github.com/thermos-cache/thermos/bench/report"
)

// Results are those of one run.
type Results struct {
	Machine report.Machine  `json:"machine"`
	Rows    []Row           `json:"rows"`
	Targets []report.Target `json:"targets"`
}

// A Row has calls a second for both sides, and their ratio in each round.
type Row struct {
	Name     string         `json:"name"`
	PeerName string         `json:"peer_name"`
	Thermos  report.Summary `json:"thermos"`
	Peer     report.Summary `json:"peer"`
	Ratio    report.Summary `json:"ratio"`
}

// Markdown returns the tables.
func (r *Results) Markdown() string {
	table := report.Table{Header: []string{"Calls", "Peer", "Thermos, k/s", "Peer, k/s", "Ratio", "Its range"}, Labels: 2}
	for _, row := range r.Rows {
		table.Add(row.Name, row.PeerName, report.Number(row.Thermos.Median/1e3), report.Number(row.Peer.Median/1e3),
			report.Number(row.Ratio.Median), report.Number(row.Ratio.Min)+" to "+report.Number(row.Ratio.Max))
	}
	return "## Sharing\n\n" + r.Machine.String() + "\n\n" + table.String() + report.Targets(r.Targets)
}

// Save writes share.json to dir.
func (r *Results) Save(dir string) error { return report.SaveJSON(filepath.Join(dir, "share.json"), r) }
