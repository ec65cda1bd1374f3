package trace

import (
	"container/heap"
	"container/list"
	"context"
	"math"
	"slices"
	"time"

	"github.com/thermos-cache/thermos/bench/tracefile"
)

// An lruStore always evicts the longest idle entry.
type lruStore struct {
	order  list.List // of keys
	places []*list.Element
	costs  []int64
	free   int64
	memory int64
}

func exactLRU(ctx context.Context, t *tracefile.Trace, memory int64) (int, error) {
	return play(ctx, t, newRival(&lruStore{places: make([]*list.Element, t.Keys), costs: make([]int64, t.Keys), free: memory, memory: memory}))
}

func (s *lruStore) has(key tracefile.Key) bool { return s.places[key] != nil }

func (s *lruStore) get(key tracefile.Key) bool {
	if s.has(key) {
		s.order.MoveToFront(s.places[key])
	}
	return s.has(key)
}

func (s *lruStore) set(key tracefile.Key, cost int64) {
	s.remove(key)
	if cost > s.memory {
		return
	}
	s.places[key], s.costs[key] = s.order.PushFront(key), cost
	for s.free -= cost; s.free < 0; {
		s.remove(s.order.Back().Value.(tracefile.Key))
	}
}

func (s *lruStore) remove(key tracefile.Key) {
	if s.has(key) {
		s.order.Remove(s.places[key])
		s.places[key], s.free = nil, s.free+s.costs[key]
	}
}

// optimum returns a number of hits that no policy can pass.
func optimum(t *tracefile.Trace, memory int64) int {
	if t.Sizes != nil {
		return sizedBound(t, memory)
	}
	return belady(t, int(memory/entryCost))
}

// nextRequests gives, for each request, the position of the read that may hit next if the
// key is kept, or 0. To stay a bound, it lets every request bring the key in, and lets an
// entry last from then for the longest TTL that its key has had.
func nextRequests(t *tracefile.Trace) []int {
	const none, forever = -1, math.MaxInt64
	next, latest, lasts := make([]int, len(t.Requests)), slices.Repeat([]int{none}, t.Keys), make([]time.Duration, t.Keys)
	for i, key := range t.Requests {
		a, from := t.Action(i), latest[key]
		if a.Op.IsRead() && from != none && a.At-t.Action(from).At < lasts[key] {
			next[from] = i
		}
		switch {
		case a.Op == tracefile.Delete:
			latest[key], lasts[key] = none, 0
		case a.Op == tracefile.Lookup && (from == none || next[from] != i):
			latest[key] = none
		case a.Op == tracefile.Lookup:
			latest[key] = i
		case a.TTL <= 0:
			latest[key], lasts[key] = i, forever
		default:
			latest[key], lasts[key] = i, max(lasts[key], a.TTL)
		}
	}
	return next
}

// belady evicts the entry that is wanted furthest ahead, which may be the new one.
// An entry is known by the position of its next request. Positions that have passed
// stay in the heap, where they sink below all others.
func belady(t *tracefile.Trace, entries int) (hits int) {
	wanted := queue[int]{before: func(a, b int) bool { return a > b }}
	held := make([]bool, len(t.Requests))
	for i, next := range nextRequests(t) {
		if held[i] {
			hits++
			entries++
		}
		if next == 0 {
			continue
		}
		held[next] = true
		heap.Push(&wanted, next)
		entries--
		if entries < 0 {
			held[heap.Pop(&wanted).(int)] = false
			entries++
		}
	}
	return hits
}

// sizedBound stands in for the optimum with sizes, which is NP-hard. A hit takes the
// entry's bytes for the time since its last request, and a cache has memory × time to
// spend: no policy gets more hits than buying the cheapest first.
func sizedBound(t *tracefile.Trace, memory int64) (hits int) {
	least := slices.Clone(t.Sizes)
	for i, key := range t.Requests {
		least[key] = min(least[key], t.Action(i).Size)
	}
	var prices []float64
	for i, next := range nextRequests(t) {
		if bytes := costOf(least[t.Requests[i]]); next != 0 && bytes <= memory {
			prices = append(prices, float64(bytes)*float64(next-i))
		}
	}
	slices.Sort(prices)
	budget := float64(memory) * float64(len(t.Requests))
	for hits < len(prices) && prices[hits] <= budget {
		budget -= prices[hits]
		hits++
	}
	return hits
}
