package table

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/thermos-cache/thermos/internal/testkit"
)

func TestHottestAgreesWithAMap(t *testing.T) {
	random, model := testkit.Seeded(t, 1), map[string]int{}
	s := newHottest[string, int](300, true)
	keyOf := func(n int) string { return strings.Repeat("k", n%50) + strconv.Itoa(n) }
	stop := make(chan struct{})
	var reader sync.WaitGroup
	defer reader.Wait()
	defer close(stop)
	reader.Go(func() {
		for n := 0; ; n = (n + 1) % 300 {
			select {
			case <-stop:
				return
			default:
			}
			if d := s.find(keyOf(n), nil); d != nil && d.value%300 != n {
				t.Errorf("key %d has the value %d", n, d.value)
			}
		}
	})
	for step := range 20_000 {
		n := random.IntN(300)
		key := keyOf(n)
		d := s.find(key, nil)
		if want, kept := model[key]; kept != (d != nil) || kept && d.value != want || len(s.ring) != len(model) {
			t.Fatalf("step %d: found %+v, want %d; %d values of %d", step, d, want, len(s.ring), len(model))
		}
		if d != nil && random.IntN(3) == 0 {
			s.remove(d)
			s.remove(d)
			delete(model, key)
		} else {
			model[key] = 300*step + n
			s.put(newDecoded(key, model[key], 1+step%3))
		}
	}
}

func TestHottestKeepsTheMostReadAndFollowsAChange(t *testing.T) {
	const limit, keys, reads = 200, 4000, 60_000
	zipf := rand.NewZipf(testkit.Seeded(t, 2), 1.01, 1, keys-1)
	s := newHottest[int, int](limit, false)
	for _, first := range []int{0, keys} {
		hits, best := 0, 0
		for i := range 2 * reads {
			rank := int(zipf.Uint64())
			d := s.find(first+rank, nil)
			if d != nil {
				d.touch()
			} else if s.admits(first + rank) {
				s.put(newDecoded(first+rank, 0, 1))
			}
			if i >= reads && d != nil {
				hits++
			}
			if i >= reads && rank < limit {
				best++
			}
		}
		if hits < best*93/100 || len(s.ring) != limit {
			t.Errorf("%d hits, where the best choice has %d; %d values are kept", hits, best, len(s.ring))
		}
	}
}
