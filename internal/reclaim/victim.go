package reclaim

import (
	"math/rand/v2"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/evict"
	"github.com/thermos-cache/thermos/expire"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/budget"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/store"
)

// evictOne is one eviction as Redis does it, and reports whether there was a candidate.
// It needs Room if the removal cannot be logged yet.
func (s sampler) evictOne(w *Worker, p *budget.Plan, spare spared) (evicted bool, n need.Need) {
	began, state := s.clock.Elapsed(), w.sampleFor(p)
	for !evicted {
		if state.chosen == (evict.Candidate{}) {
			if found, n := s.choose(w, p, spare); !found {
				return false, n
			}
		}
		chosen := s.clock.Elapsed()
		evicted, n = s.evict(w, p, state.chosen, spare)
		if n == nil || need.IsRoom(n) {
			state.chosen = evict.Candidate{}
		}
		if n != nil {
			return false, n
		}
		if evicted {
			ended := s.clock.Elapsed()
			w.Cycles.Add(ended - began)
			w.Removals.Add(ended - chosen)
		}
	}
	return true, nil
}

// choose samples until it has a candidate, or has twice found none among all entries.
func (s sampler) choose(w *Worker, p *budget.Plan, spare spared) (found bool, n need.Need) {
	state, c := &w.sample, w.Estimate()
	if population(p, c) <= 0 {
		c = w.Recount()
	}
	for wanted, whole := p.Samples, 0; whole < 2 && population(p, c) > 0; {
		seen := 0
		n := s.draw(w, p, c, wanted, func(next evict.Candidate) {
			if spare.is(index.Hash(next.Hash)) {
				return
			}
			seen++
			if !p.Policy.Random() {
				state.pool.Offer(next)
			} else if rand.IntN(seen) == 0 {
				state.chosen = next
			}
		})
		if seen > 0 && !p.Policy.Random() {
			state.chosen, _ = state.pool.Take()
		}
		if n != nil || seen > 0 {
			return seen > 0, n
		}
		c, wanted = w.Recount(), 2*wanted
		if wanted > population(p, c) {
			whole++
		}
	}
	return false, nil
}

// evict removes a candidate's entry, unless it has gone or been used since it was sampled.
// If its record is not in RAM, it asks for those of the whole pool too.
func (s sampler) evict(w *Worker, p *budget.Plan, c evict.Candidate, spare spared) (evicted bool, n need.Need) {
	if spare.is(index.Hash(c.Hash)) {
		return false, nil
	}
	n = w.With(index.Hash(c.Hash), func(tx store.Tx) (n need.Need) {
		var e store.Entry
		evicted, n = s.resolve(tx, p, c, &e)
		if evicted {
			n = tx.RemoveLogged(&e, entry.Evicted, s.budget.RemovalReserve())
		}
		return n
	})
	if spans, cold := n.(need.Bytes); cold {
		for _, next := range w.sample.pool.All() {
			spans = s.store.Want(spans, s.store.First(index.Hash(next.Hash)))
		}
		n = spans
	}
	return evicted && n == nil, n
}

func (s sampler) resolve(tx store.Tx, p *budget.Plan, c evict.Candidate, e *store.Entry) (bool, need.Need) {
	h := index.Hash(c.Hash)
	if p.Policy.Volatile() {
		it := expire.Item{Hash: h, Deadline: expire.Deadline(c.Deadline)}
		if s.volatileCandidate(p, it).Field != c.Field {
			return false, nil
		}
		return tx.Expiring(it, e)
	}
	for slot := s.store.First(h); slot.Found(); slot = s.store.Next(slot) {
		if store.IsChunk(slot) || slot.Header().LRU() != c.Field {
			continue
		}
		if sound, n := tx.Load(slot, e, ""); sound || n != nil {
			return sound, n
		}
	}
	return false, nil
}
