package reclaim

import (
	"cmp"
	"math/rand/v2"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/evict"
	"github.com/thermos-cache/thermos/expire"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/budget"
	"github.com/thermos-cache/thermos/internal/store"
)

// A sampler chooses victims for Redis's policies. It samples the whole index, so the
// choice is not local to any log. evict.Threshold says how its two ways to choose go together.
type sampler struct{ *parts }

// sample is a writer's share of the sampler's state.
type sample struct {
	plan      *budget.Plan // that the rest is for
	pool      evict.Pool
	threshold evict.Threshold
	uses      int // that the threshold has left
	scores    []int64
	from      index.Cursor    // of a draw that waits for a range; 0 if none does
	chosen    evict.Candidate // that waits for a need to be met; the zero Candidate if none does
}

// A threshold serves so many decisions; fewer in a small cache, which they change sooner.
const (
	thresholdUses = 64
	keysPerUse    = 16
)

func (w *Worker) sampleFor(p *budget.Plan) *sample {
	if w.sample.plan != p {
		w.sample = sample{plan: p, scores: w.sample.scores}
	}
	return &w.sample
}

// population returns the number of candidates.
func population(p *budget.Plan, c store.Counts) int {
	switch {
	case p.Policy.Volatile():
		return c.Deadlines
	case p.Policy.AllKeys():
		return c.Keys + c.Markers
	}
	return 0
}

// draw offers the candidates in a random stretch of hashes that holds about n. It takes no
// lock, so what it sees is only a hint.
func (s sampler) draw(w *Worker, p *budget.Plan, c store.Counts, n int, offer func(evict.Candidate)) need.Need {
	// It keeps to its place while the ranges there are being loaded.
	from, width := cmp.Or(w.sample.from, index.Cursor(rand.Uint32())), index.Span(n, population(p, c))
	to, wrapped := min(from+width, index.End), max(from+width, index.End)-index.End
	if n := cmp.Or(s.store.Unprepared(from, to), s.store.Unprepared(0, wrapped)); n != nil {
		w.sample.from = from
		return n
	}
	w.sample.from = 0
	s.scan(p, from, to, offer)
	if wrapped > 0 {
		s.scan(p, 0, wrapped, offer)
	}
	return nil
}

func (s sampler) scan(p *budget.Plan, from, to index.Cursor, offer func(evict.Candidate)) {
	if p.Policy.Volatile() {
		s.store.SampleDeadlines(from, to, p.Policy != evict.VolatileTTL, func(it expire.Item) { offer(s.volatileCandidate(p, it)) })
		return
	}
	s.store.Sample(from, to, func(slot index.Slot) {
		if field := slot.Header().LRU(); !store.IsChunk(slot) {
			offer(evict.Candidate{Score: s.ranker.Score(field), Hash: uint32(slot.Hash()), Field: field})
		}
	})
}

func (s sampler) volatileCandidate(p *budget.Plan, it expire.Item) evict.Candidate {
	c := evict.Candidate{Score: evict.DeadlineScore(int64(it.Deadline)), Hash: uint32(it.Hash), Deadline: int64(it.Deadline)}
	if p.Policy == evict.VolatileTTL {
		return c
	}
	// If two keys share the hash, this may be the other's field: a worse guess, no more.
	if slot := s.store.First(it.Hash); slot.Found() {
		c.Field = slot.Header().LRU()
		c.Score = s.ranker.Score(c.Field)
	}
	return c
}

// refresh sets the threshold anew if it is used up. The writer holds no range.
func (s sampler) refresh(w *Worker, p *budget.Plan) need.Need {
	state := w.sampleFor(p)
	if state.uses > 0 {
		return nil
	}
	c := w.Estimate()
	candidates := population(p, c)
	state.scores = state.scores[:0]
	if !p.Policy.Random() && candidates > 0 {
		n := s.draw(w, p, c, evict.SampleSize(p.Samples), func(c evict.Candidate) {
			state.scores = append(state.scores, c.Score)
			state.pool.Offer(c)
		})
		if n != nil {
			return n
		}
	}
	state.threshold, state.uses = evict.NewThreshold(p.Policy, p.Samples, state.scores), min(candidates/keysPerUse+1, thresholdUses)
	return nil
}

// condemns reports whether an entry that the cleaner has reached meets the threshold.
func (s sampler) condemns(w *Worker, p *budget.Plan, e *store.Entry) bool {
	var score int64
	switch {
	case p.Policy.Volatile() && e.Deadline() == expire.None:
		return false
	case p.Policy == evict.VolatileTTL:
		score = evict.DeadlineScore(int64(e.Deadline()))
	case !p.Policy.Random():
		score = s.ranker.Score(e.Slot.Header().LRU())
	}
	w.sample.uses--
	return w.sample.threshold.Condemns(score)
}

// evictFarWorse evicts the pool's best if that should go before what only meets the threshold.
func (s sampler) evictFarWorse(w *Worker, p *budget.Plan, spare spared) (tried bool, n need.Need) {
	state := w.sampleFor(p)
	best, ok := state.pool.Best()
	var now int64
	if ok && p.Policy == evict.VolatileTTL {
		now = s.clock.Now()
	}
	if !ok || !state.threshold.FarWorse(p.Policy, s.ranker, best.Score, now) {
		return false, nil
	}
	_, n = s.evict(w, p, best, spare)
	if n == nil || need.IsRoom(n) {
		state.pool.Take()
		state.uses -= thresholdUses / evict.PoolSize // there may be many more
	}
	return true, n
}
