package metrics

import (
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/testkit"
	"github.com/thermos-cache/thermos/share"
)

type fixedTable struct {
	name  string
	stats thermos.TableStats
}

func (f fixedTable) Name() string              { return f.name }
func (f fixedTable) Stats() thermos.TableStats { return f.stats }

func TestTableCollectorExportsEachFigureWithTheTablesName(t *testing.T) {
	users := fixedTable{"users", thermos.TableStats{
		Hits: 1, DecodedHits: 2, MissCauses: thermos.MissCauses{Absent: 3, Remembered: 4, Invalidated: 5, OtherShape: 6, Unreadable: 7},
		Loads: 8, LoadFailures: 9, Refreshes: 10, LoadTime: thermos.Latency{Count: 8, Total: 11 * time.Second},
	}}
	for i := range users.stats.LoadHistogram {
		users.stats.LoadHistogram[i] = thermos.Bucket{UpTo: time.Duration(i+1) * time.Second, Count: int64(i / 2)}
	}
	if problems, err := testutil.CollectAndLint(NewTableCollector(users, "main")); err != nil || len(problems) > 0 {
		t.Errorf("%v, %v", problems, err)
	}
	odd, err := thermos.NewTable(openForMetrics(t), "\xff", thermos.TableOptions[int, int]{})
	testkit.Must(t, err)
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(NewTableCollector(users, "main"), NewTableCollector(odd, "main"))
	families, err := registry.Gather()
	testkit.Must(t, err)
	got := map[string]float64{}
	for _, family := range families {
		for _, m := range family.GetMetric() {
			name := strings.TrimPrefix(family.GetName(), "thermos_table_")
			for _, label := range m.GetLabel() {
				name += " " + label.GetValue()
			}
			if h := m.GetHistogram(); strings.HasSuffix(name, " users") && h != nil {
				got[name], got["sum"] = float64(h.GetBucket()[4].GetCumulativeCount()), h.GetSampleSum()
			} else if strings.HasSuffix(name, " users") {
				got[name] = m.GetCounter().GetValue()
			}
		}
	}
	want := map[string]float64{
		"hits_total main users": 1, "decoded_hits_total main users": 2, "misses_total main absent users": 3, "misses_total main remembered users": 4,
		"misses_total main invalidated users": 5, "misses_total main other_shape users": 6, "misses_total main unreadable users": 7,
		"loads_total main users": 8, "load_failures_total main users": 9, "refreshes_total main users": 10,
		"load_duration_seconds main users": 2, "sum": 11,
	}
	if !maps.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}

func TestShareCollectorExportsTheOwnersFiguresInAGuest(t *testing.T) {
	testkit.NeedUnixSockets(t)
	dir := testkit.ScratchDir(t)
	var caches [2]*share.Cache
	for i := range caches {
		c, err := share.Open(dir, thermos.Options{})
		testkit.Must(t, err)
		defer func() { testkit.Must(t, c.Close()) }()
		caches[i] = c
	}
	testkit.Must(t, caches[0].Set("k", nil))
	const want = "# HELP thermos_entries Entries in the cache.\n# TYPE thermos_entries gauge\nthermos_entries{cache=\"main\"} 1\n"
	testkit.Must(t, testutil.CollectAndCompare(NewShareCollector(caches[1], "main"), strings.NewReader(want), "thermos_entries"))
}
