package advise

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/record"
)

// A Report is what a recording shows. Its counts are for all keys, scaled up from the sample. Its ratios are from 0 to 1.
type Report struct {
	MaxMemory int64          `json:"maxmemory"`
	Policy    thermos.Policy `json:"policy"`
	Seconds   float64        `json:"seconds"`
	OneIn     int64          `json:"one_key_in"`
	Keys      int64          `json:"sampled_keys"`
	Calls     int64          `json:"sampled_calls"`
	Reads     int64          `json:"reads"`
	HitRatio  float64        `json:"hit_ratio"` // that the cache really had

	Estimates []Estimate `json:"estimates"` // the present policy by rising size, and then the other policies
	Families  []Family   `json:"families"`  // that were read, the one with most misses first
	Advice    []string   `json:"advice"`
	Warnings  []string   `json:"warnings"`
}

// An Estimate is the hit ratio that a cache with other settings would have had.
type Estimate struct {
	MaxMemory int64          `json:"maxmemory"`
	Policy    thermos.Policy `json:"policy"`
	HitRatio  float64        `json:"hit_ratio"`
	Margin    float64        `json:"margin"`   // two standard errors, from the choice of the sample alone
	Filled    bool           `json:"filled"`   // the replay ran out of room; if not, a longer one may do better
	Drift     float64        `json:"drift"`    // how far the reads before the replay had warmed might move it
	Reliable  bool           `json:"reliable"` // it is likely to be within 3 points

	cold bool // the recording is too short for the replay to warm
}

// A Family is the reads of the keys with one prefix, or of one table.
type Family struct {
	Name      string `json:"family"`
	Table     bool   `json:"table,omitempty"`
	Reads     int64  `json:"reads"`
	Misses    int64  `json:"misses"`
	NeverSeen int64  `json:"never_seen"`
	Expired   int64  `json:"expired"`
	Evicted   int64  `json:"evicted"`
	Deleted   int64  `json:"deleted"`

	ttl   time.Duration
	named bool
}

func (r *replay) report() *Report {
	oneIn := r.reader.Header.OneIn
	reads, misses := r.seen.whole(oneIn)
	report := &Report{
		MaxMemory: r.present.MaxMemory, Policy: r.present.Policy, Seconds: r.seen.duration.Seconds(), OneIn: oneIn,
		Keys: r.history.Keys, Calls: r.seen.calls, Reads: int64(reads), HitRatio: ratio(reads, misses), Families: r.families(),
	}
	for _, m := range r.miniatures {
		report.Estimates = append(report.Estimates, r.estimate(m))
	}
	report.Advice, report.Warnings = report.advice(), r.warnings(report)
	return report
}

func ratio(reads, misses float64) float64 { return min(max(1-misses/reads, 0), 1) }

// estimate corrects a miniature's misses by how far those of the recorded cache's own miniature are from the
// real ones. That takes out what the sample and the small size do to all of them alike.
func (r *replay) estimate(m *miniature) Estimate {
	oneIn := float64(r.reader.Header.OneIn)
	reads, realMisses := r.seen.whole(r.reader.Header.OneIn)
	recorded, warming := r.like(), m.warming()
	misses, like := m.missesAfter(warming), recorded.missesAfter(warming)
	skipped := float64(int64(warming)*m.stride) / float64(m.reads)
	own, base := float64(misses.sum()), float64(like.sum())

	// A miniature with fewer misses has a part of the same ones. What it has more of are others, which scale as the keys do.
	weight, shared := oneIn/(1-skipped), 1.0
	if own < base {
		weight, shared = realMisses/base, own/base
	}
	var squares float64
	groups := float64(len(misses))
	for i := range misses {
		deviation := float64(misses[i]) - shared*float64(like[i]) - (own-shared*base)/groups
		squares += deviation * deviation
	}
	e := Estimate{
		MaxMemory: m.stands.MaxMemory, Policy: m.stands.Policy, Filled: m.filled(),
		HitRatio: ratio(reads, realMisses+weight*(own-base)),
		Margin:   min(2*weight*math.Sqrt(squares*groups/(groups-1)*(1-1/oneIn))/reads, 1),
		Drift:    2 * skipped * unevenness(&m.progress, &recorded.progress) * float64(m.reads) * oneIn / reads,
		cold:     m.cold && m != recorded && m.warmAt == 0,
	}
	if own < base { // the gain may go by the reads as well as by the misses
		byMisses := float64(recorded.misses.sum()) / base
		e.Drift = max(e.Drift, math.Abs(byMisses-1/(1-skipped))*(base-own)*oneIn/reads)
	}
	if e.MaxMemory > r.present.MaxMemory && e.Filled { // what it lacked was entries
		e.cold = false
	}
	e.Drift = min(e.Drift, 1)
	e.Reliable = !e.cold && math.Hypot(e.Margin, e.Drift) <= wideMargin
	return e
}

func (r *replay) families() []Family {
	oneIn, families := r.reader.Header.OneIn, []Family{}
	for _, of := range r.reader.Families() {
		counts := &r.seen.families[of.ID]
		if counts.reads == 0 {
			continue
		}
		f := Family{
			Name: of.Name, Table: of.Table, Reads: counts.reads * oneIn, ttl: counts.ttl, named: true,
			NeverSeen: counts.misses[record.NeverSeen] * oneIn, Expired: counts.misses[record.Expired] * oneIn,
			Evicted: counts.misses[record.Evicted] * oneIn, Deleted: counts.misses[record.Deleted] * oneIn,
		}
		f.Misses = f.NeverSeen + f.Expired + f.Evicted + f.Deleted
		switch of.ID {
		case record.Unprefixed:
			f.Name, f.named = "(no prefix)", false
		case record.Others:
			f.Name, f.named = "(others)", false
		}
		families = append(families, f)
	}
	slices.SortFunc(families, func(a, b Family) int {
		return cmp.Or(cmp.Compare(b.Misses, a.Misses), cmp.Compare(b.Reads, a.Reads), cmp.Compare(a.Name, b.Name))
	})
	return families
}

// Sizes returns the estimates for the present policy, by rising size.
func (r *Report) Sizes() []Estimate {
	return slices.DeleteFunc(slices.Clone(r.Estimates), func(e Estimate) bool { return e.Policy != r.Policy })
}

// Policies returns the estimates for the present size, the best first.
func (r *Report) Policies() []Estimate {
	all := slices.DeleteFunc(slices.Clone(r.Estimates), func(e Estimate) bool { return e.MaxMemory != r.MaxMemory })
	slices.SortStableFunc(all, func(a, b Estimate) int { return cmp.Compare(b.HitRatio, a.HitRatio) })
	return all
}

// Misses returns those of all families.
func (r *Report) Misses() (n int64) {
	for _, f := range r.Families {
		n += f.Misses
	}
	return n
}
