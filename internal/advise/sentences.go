package advise

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/thermos-cache/thermos/internal/text/escape"
	"github.com/thermos-cache/thermos/internal/text/units"
)

const (
	point = 0.01 // of hit ratio: the least difference that is worth a sentence

	fewReads   = 1000
	fewKeys    = 1000
	wideMargin = 3 * point
)

func percent(ratio float64) string { return fmt.Sprintf("%.1f%%", 100*ratio) }

// advice returns sentences that are safe to print.
func (r *Report) advice() []string {
	const mostFamilies, notable = 3, 0.2
	if r.Misses() == 0 {
		return append([]string{"No sampled read missed."}, r.adviseOnLess()...)
	}
	var sentences []string
	for i, f := range r.Families[:min(len(r.Families), mostFamilies)] {
		if share := units.Share(f.Misses, r.Misses()); i == 0 || share >= notable {
			sentences = append(sentences, f.explain(share))
		}
	}
	return slices.Concat(sentences, r.adviseOnMore(), r.adviseOnLess(), r.adviseOnPolicy())
}

func (f Family) explain(share float64) string {
	subject := "`" + escape.Key(f.Name) + "`"
	if f.Table {
		subject = "The table " + subject
	} else if !f.named {
		subject = "The family " + f.Name
	}
	text := fmt.Sprintf("%s causes %.0f%% of the misses, ", subject, 100*share)

	most := max(f.NeverSeen, f.Expired, f.Evicted, f.Deleted)
	extent := fmt.Sprintf("%.0f%% of them", 100*units.Share(most, f.Misses))
	if units.Share(most, f.Misses) >= 0.9 {
		extent = "nearly all"
	}
	memory := "; more memory would not help."
	if evicted := units.Share(f.Evicted, f.Misses); evicted >= 0.1 {
		memory = fmt.Sprintf("; more memory could help with the %.0f%% that were evicted.", 100*evicted)
	}
	switch most {
	case f.Evicted:
		return text + extent + " by eviction; more memory would help."
	case f.Expired:
		if f.ttl > 0 {
			return text + extent + " by expiry" + memory + " A longer TTL than its " + units.FormatDuration(f.ttl) + " would."
		}
		return text + extent + " by expiry" + memory + " A longer TTL would."
	case f.Deleted:
		return text + extent + " after a delete or an invalidation" + memory + " Storing the new value in its place would."
	}
	if f.Evicted*10 < f.Misses {
		memory = ". No cache can hit a key's first read."
	}
	return text + extent + " on keys that the recording had not seen stored" + memory
}

// adviseOnMore names the smallest size that gains nearly all that the largest does.
func (r *Report) adviseOnMore() []string {
	sizes := r.Sizes()
	largest := sizes[len(sizes)-1]
	if largest.HitRatio-r.HitRatio < point {
		return []string{"In this recording, even eight times the memory gains less than a point."}
	}
	enough := sizes[slices.IndexFunc(sizes, func(e Estimate) bool { return e.MaxMemory > r.MaxMemory && largest.HitRatio-e.HitRatio < point })]
	text := fmt.Sprintf("%s would raise the hit ratio from %s to %s", units.FormatSize(enough.MaxMemory), percent(r.HitRatio), percent(enough.HitRatio))
	if enough != largest {
		return []string{text + ", and more than that gains little."}
	}
	twice := sizes[slices.IndexFunc(sizes, func(e Estimate) bool { return e.MaxMemory > r.MaxMemory })]
	return []string{fmt.Sprintf("%s, and %s to %s.", text, units.FormatSize(twice.MaxMemory), percent(twice.HitRatio))}
}

func (r *Report) adviseOnLess() []string {
	sizes := r.Sizes()
	least := slices.IndexFunc(sizes, func(e Estimate) bool { return e.MaxMemory < r.MaxMemory && r.HitRatio-e.HitRatio < point })
	if least < 0 {
		return nil
	}
	return []string{fmt.Sprintf("In this recording, %s would have lost less than a point.", units.FormatSize(sizes[least].MaxMemory))}
}

func (r *Report) adviseOnPolicy() []string {
	best := r.Policies()[0]
	if best.HitRatio-r.HitRatio < max(point, best.Margin) {
		return []string{fmt.Sprintf("No policy does clearly better than %v.", r.Policy)}
	}
	text := fmt.Sprintf("%v would raise the hit ratio to %s at the present size.", best.Policy, percent(best.HitRatio))
	if !strings.HasPrefix(best.Policy.String(), "allkeys") {
		text += " It refuses writes once it may evict nothing more."
	}
	return []string{text}
}

// warnings returns the reasons to doubt the report.
func (r *replay) warnings(report *Report) []string {
	warnings := []string{}
	warn := func(format string, args ...any) { warnings = append(warnings, fmt.Sprintf(format, args...)) }
	if r.cut != nil {
		warn("The results go only as far as it can be read, since %v.", r.cut)
	}
	sizes := report.Sizes()
	if i := slices.IndexFunc(sizes, func(e Estimate) bool { return e.MaxMemory > report.MaxMemory && !e.Filled }); i >= 0 {
		warn("The recording is too short to fill a cache of %s or more, unless all keys fit in that. Over a longer time those may do better.",
			units.FormatSize(sizes[i].MaxMemory))
	}
	if slices.ContainsFunc(report.Estimates, func(e Estimate) bool { return !e.Reliable && (e.cold || e.Drift > e.Margin) }) {
		warn("The recording is too short for some replays to lose the entries that they began with, so their estimates are unreliable. Record for longer.")
	}
	if why := r.thinness(report); why != "" {
		warn("The recording is too thin to trust: %s.", why)
	}
	if r.seen.reconfigured {
		warn("The cache's maxmemory or policy was changed during the recording, which spoils the estimates. Record again.")
	}
	if r.history.Forgotten > r.history.Keys/100 {
		warn("The sample has more keys than can be remembered, so some misses count as never seen that had another cause.")
	}
	return warnings
}

func (r *replay) thinness(report *Report) string {
	var margin float64
	for _, e := range report.Sizes() {
		margin = max(margin, e.Margin)
	}
	reads, misses := r.seen.whole(report.OneIn)
	sampled := float64(report.Misses())
	switch {
	case r.seen.reads < fewReads:
		return "it has only " + units.Counted(r.seen.reads, "read", "reads")
	case report.OneIn > 1 && report.Keys < fewKeys:
		return "its sample has only " + units.Counted(report.Keys, "key", "keys")
	case margin > wideMargin:
		return fmt.Sprintf("another sample of the keys could move an estimate by %.0f points", 100*margin)
	case math.Abs(sampled-misses) > max(wideMargin*reads, misses/5):
		return fmt.Sprintf("its sample stands for %s misses where there were %s, so a few keys cause many of them",
			units.FormatCount(int64(sampled)), units.FormatCount(int64(misses)))
	}
	return ""
}
