package fleet

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/thermos-cache/thermos/bench/report"
)

const otherNodes = 3

// deletes times how long a Delete takes to become a miss on three other nodes.
func (r *rig) deletes(ctx context.Context) error {
	r.results.Deletes = map[string]Spread{}
	for _, contender := range []string{fleetName, rueidisName} {
		spread, err := r.spread(ctx, contender)
		if err != nil {
			return fmt.Errorf("%s: %w", contender, err)
		}
		r.results.Deletes[contender] = spread
	}
	return nil
}

// A watcher is a node that holds the key, and reads it when its copy is dropped. If the
// nodes read in a loop instead, they would take the cores from Redis and from each other.
type watcher struct {
	client
	dropped chan time.Time
}

func (r *rig) spread(ctx context.Context, contender string) (_ Spread, err error) {
	nodes := make([]watcher, 1+otherNodes)
	for i := range nodes {
		dropped := make(chan time.Time, 1)
		c, openErr := r.open(ctx, contender, fmt.Sprint("node", i), func() {
			select {
			case dropped <- time.Now():
			default:
			}
		})
		if openErr != nil {
			return Spread{}, openErr
		}
		defer func() { err = errors.Join(err, c.close()) }()
		nodes[i] = watcher{c, dropped}
	}
	var trips, drops, misses report.Histogram
	for i := range r.cfg.Deletes {
		key := fmt.Sprint("deleted", i)
		if err := nodes[0].set(ctx, key, r.value); err != nil {
			return Spread{}, err
		}
		for _, w := range nodes[1:] {
			if err := wantValue(w.get(ctx, key)); err != nil {
				return Spread{}, err
			}
		}
		// Both calls find Redis and the nodes at rest.
		time.Sleep(restTime)
		began := time.Now()
		if err := r.plain.Ping(ctx).Err(); err != nil {
			return Spread{}, err
		}
		trips.Add(time.Since(began))
		time.Sleep(restTime)
		drop, miss, err := timeDelete(ctx, nodes, key)
		if err != nil {
			return Spread{}, err
		}
		drops.Add(drop)
		misses.Add(miss)
	}
	return Spread{RoundTrip: quantiles(&trips), Dropped: quantiles(&drops), Missed: quantiles(&misses)}, nil
}

const restTime = time.Millisecond

// timeDelete returns when the last of the other nodes dropped the key, and when the last had its miss.
func timeDelete(ctx context.Context, nodes []watcher, key string) (drop, miss time.Duration, err error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	var began time.Time
	var drops, misses [1 + otherNodes]time.Time
	err = together(len(nodes), func(i int) error {
		if i == 0 {
			began = time.Now()
			return nodes[0].delete(ctx, key)
		}
		select {
		case drops[i] = <-nodes[i].dropped:
		case <-ctx.Done():
			return ctx.Err()
		}
		length, err := nodes[i].get(ctx, key)
		misses[i] = time.Now()
		if err == nil && length >= 0 {
			return errors.New("a deleted key was read")
		}
		return err
	})
	for i := 1; i < len(nodes); i++ {
		drop, miss = max(drop, drops[i].Sub(began)), max(miss, misses[i].Sub(began))
	}
	return drop, miss, err
}

func quantiles(h *report.Histogram) Quantiles {
	return Quantiles{P50: h.Quantile(0.5), P99: h.Quantile(0.99)}
}
