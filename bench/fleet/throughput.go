package fleet

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/bench/keys"
	"github.com/thermos-cache/thermos/bench/report"
)

// An operation is what one contender does with a key.
type operation struct {
	contender string
	do        func(key string) error
}

// race returns each operation a window in each round, and starts each round with another.
func (r *rig) race(goroutines int, order []string, ops ...operation) (Rates, error) {
	rounds := make([][]float64, len(ops))
	for turn := range r.cfg.Rounds * len(ops) {
		i := (turn + turn/len(ops)) % len(ops)
		rate, err := r.window(goroutines, order, ops[i].do)
		if err != nil {
			return Rates{}, fmt.Errorf("%s: %w", ops[i].contender, err)
		}
		rounds[i] = append(rounds[i], rate)
	}
	rates := Rates{Goroutines: goroutines, PerSecond: map[string]report.Summary{}}
	for i, op := range ops {
		rates.PerSecond[op.contender] = report.Summarize(rounds[i])
	}
	return rates, nil
}

func (r *rig) window(goroutines int, order []string, do func(string) error) (perSecond float64, err error) {
	runtime.GC()
	var over atomic.Bool
	var total atomic.Int64
	began := time.Now()
	defer time.AfterFunc(r.cfg.Window, func() { over.Store(true) }).Stop()
	err = together(goroutines, func(g int) (err error) {
		i, n := g*len(order)/goroutines, int64(0)
		for ; err == nil && (n == 0 || !over.Load()); n++ {
			err = do(order[i])
			i++
			if i == len(order) {
				i = 0
			}
		}
		total.Add(n)
		return err
	})
	return float64(total.Load()) / time.Since(began).Seconds(), err
}

// choose returns keys that lie one after another in memory, so that fetching them costs little.
func (r *rig) choose(next func() keys.ID) []string {
	order := make([]string, 2*r.cfg.Entries)
	block := make([]byte, len(order)*keys.Size)
	for i := range order {
		next().Put(block[i*keys.Size:])
	}
	all := string(block)
	for i := range order {
		order[i] = all[i*keys.Size:][:keys.Size]
	}
	return order
}

func (r *rig) sets(ctx context.Context) (err error) {
	logged := redis.NewScript(`redis.call('SET', KEYS[1], ARGV[1])
		return redis.call('XADD', KEYS[2], 'MAXLEN', '~', '100000', '*', 'key', KEYS[1])`)
	ops := []operation{
		{goRedisName, func(key string) error { return r.plain.Set(ctx, key, r.value, 0).Err() }},
		{scriptName, func(key string) error { return logged.Run(ctx, r.plain, []string{key, "log"}, r.value).Err() }},
	}
	for _, contender := range []string{fleetName, rueidisName} {
		c, openErr := r.open(ctx, contender, "writer", nil)
		if openErr != nil {
			return openErr
		}
		defer func() { err = errors.Join(err, c.close()) }()
		ops = append(ops, operation{contender, func(key string) error { return c.set(ctx, key, r.value) }})
	}
	order := r.choose(keys.Uniform(r.cfg.Entries, 1))
	for _, goroutines := range []int{1, 16} {
		rates, err := r.race(goroutines, order, ops...)
		if err != nil {
			return err
		}
		r.results.Sets = append(r.results.Sets, rates)
	}
	return nil
}

func wantValue(length int, err error) error {
	if err == nil && length != valueSize {
		return fmt.Errorf("a read gave %d bytes", length)
	}
	return err
}

// openAlone returns a cache with the same entries as a node's, and reopened as that is.
func (r *rig) openAlone() (*thermos.Cache, error) {
	opts := thermos.Options{MaxMemory: memoryFor(r.cfg.Entries)}
	c, err := thermos.Open(r.path("alone"), opts)
	if err != nil {
		return nil, err
	}
	for i := 0; i < len(r.keys) && err == nil; i++ {
		err = c.Set(r.keys[i], r.value)
	}
	if err := errors.Join(err, c.Close()); err != nil {
		return nil, err
	}
	return thermos.Open(r.path("alone"), opts)
}

func (r *rig) hits(ctx context.Context) (err error) {
	alone, err := r.openAlone()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, alone.Close()) }()
	warm := map[string]client{}
	for _, contender := range []string{fleetName, rueidisName} {
		warm[contender], err = r.openWarm(ctx, contender)
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, warm[contender].close()) }()
	}
	node, peer := warm[fleetName].(*fleetClient), warm[rueidisName]
	if err := errors.Join(alone.Sync(), node.local.Sync()); err != nil {
		return err
	}
	began := time.Now()
	ops := []operation{
		{fleetName, func(key string) error {
			value, err := node.Get(ctx, key)
			return wantValue(len(value), err)
		}},
		{thermosName, func(key string) error {
			value, err := alone.Get(key)
			return wantValue(len(value), err)
		}},
		{clockName, func(key string) error {
			if time.Since(began) < 0 {
				return errors.New("the clock went back")
			}
			value, err := alone.Get(key)
			return wantValue(len(value), err)
		}},
		{rueidisName, func(key string) error { return wantValue(peer.get(ctx, key)) }},
		{goRedisName, func(key string) error {
			value, err := r.plain.Get(ctx, key).Bytes()
			return wantValue(len(value), err)
		}},
	}
	order := r.choose(keys.Zipf(r.cfg.Entries, 1))
	for _, goroutines := range []int{1, max(2, runtime.GOMAXPROCS(0))} {
		rates, err := r.race(goroutines, order, ops...)
		if err != nil {
			return err
		}
		r.results.Hits = append(r.results.Hits, rates)
	}
	return nil
}
