package evict

import (
	"math"
	"math/rand/v2"
	"slices"
)

// In a log, a victim frees nothing until the cleaner has moved all that lies before it.
// So the sampled policies mostly use their samples to set a threshold, and the cleaner
// evicts the entries that it reaches which are that bad: the worst one in
// maxmemory-samples, as Redis would take. The pool gets the worst of each sample, and
// its candidates go wherever they lie when they are far worse than the threshold.
const (
	// thresholdRank is the place of the threshold in a sample, from the worst. With a lower
	// one it would vary more from sample to sample; with a higher, sampling would cost more.
	thresholdRank = 13

	// The LFU counter has few values, so it is less exact at the same cost, and gets a
	// wider share: a third with the default of five samples.
	lfuWidening = 5.0 / 3

	// randomShare is the chance that a random policy evicts an entry that the cleaner
	// reaches. The lower, the less does the order of the log matter, and the more is copied.
	randomShare = 0.36

	// farCounters is the steps of the LFU counter by which an entry is far worse.
	farCounters = 2
)

// SampleSize returns the candidates that set a threshold, for a value of maxmemory-samples.
func SampleSize(samples int) int { return thresholdRank * samples }

// A Threshold says how bad an entry must be to be evicted where the cleaner meets it.
// The zero value condemns nothing.
type Threshold struct {
	valid bool
	score int64
	ties  float64 // the chance for an entry of just that score
}

// NewThreshold returns the threshold that a sample's scores set. It sorts them.
func NewThreshold(p Policy, samples int, scores []int64) Threshold {
	if p.Random() {
		return Threshold{valid: true, ties: randomShare}
	}
	if len(scores) == 0 {
		return Threshold{}
	}
	share := 1 / float64(samples)
	if p.Family() == Frequency {
		share = min(share*lfuWidening, 1)
	}
	slices.Sort(scores)
	at := len(scores) - int(math.Ceil(share*float64(len(scores))))
	s := Threshold{valid: true, score: scores[at], ties: 1}
	first, _ := slices.BinarySearch(scores, s.score)
	end := at + 1
	for end < len(scores) && scores[end] == s.score {
		end++
	}
	// Where none is worse, the order of the log is as good a choice among equals as any.
	if end < len(scores) {
		s.ties = float64(end-at) / float64(end-first)
	}
	return s
}

// Reaches reports whether an entry with this score may be condemned.
func (s Threshold) Reaches(score int64) bool { return s.valid && score >= s.score }

// Condemns reports whether an entry with this score goes. Under a random policy every score is 0.
func (s Threshold) Condemns(score int64) bool {
	return s.Reaches(score) && (score > s.score || s.ties == 1 || rand.Float64() < s.ties)
}

// FarWorse reports whether an entry with this score should go before any that only
// meets the threshold: it has been idle for twice as long, has half the time left, or
// has a counter that is two steps lower.
func (s Threshold) FarWorse(p Policy, r *Ranker, score, now int64) bool {
	switch {
	case !s.valid || p.Random() || score <= s.score:
		return false
	case p == VolatileTTL:
		return DeadlineScore(now)-score < (DeadlineScore(now)-s.score)/2
	case p.Family() == Frequency:
		return score>>16-s.score>>16 >= farCounters
	}
	tick := r.Clock.tick.Load()
	return score+tick > 2*(s.score+tick+1)
}
