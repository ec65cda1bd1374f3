// Package lru is the experiment by which Redis's documentation shows how near its
// sampling comes to exact LRU: fill a cache, read the keys in order, add half as many
// again, and see which are left.
package lru

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"sync"
	"time"

	"github.com/thermos-cache/thermos/bench/report"
)

// A Config says how large and how slow the experiment is.
type Config struct {
	Memory  int64         // of Thermos. Redis gets what it needs for as many keys
	Reading time.Duration // that the reads are spread over, since both clocks tick once a second
	Redis   string        // the program redis-server; empty to leave it out
	Dir     string        // for the caches' folders; empty for the system's temporary one
}

// Results say which keys each cache kept.
type Results struct {
	Machine  report.Machine `json:"machine"`
	Keys     int            `json:"keys"` // that fill a cache
	Outcomes []*Outcome     `json:"outcomes"`
}

// An Outcome is one cache after one order of reads.
type Outcome struct {
	Cache string `json:"cache"`
	// Shuffled means that the keys were read in another order than they were written in.
	// Otherwise a cache that ignores reads, and evicts the first in, would look exact.
	Shuffled bool `json:"shuffled"`
	Evicted  int  `json:"evicted"`
	// Agreement is the per cent of those that exact LRU would choose too, if it evicted as many.
	Agreement float64 `json:"agreement_percent"`

	kept []bool // in the order of last use
}

// A cache is one that takes part.
type cache interface {
	set(key string) error
	read(key string) error
	has(key string) (bool, error)
	// full is told that the cache is to take no more memory than it has now.
	full() error
	close() error
}

type opener func(dir string) (cache, error)

const valueSize = 1024

func key(i int) string { return fmt.Sprintf("key:%07d", i) }

// Run runs all caches at once, since they mostly wait.
func Run(ctx context.Context, cfg Config) (_ *Results, err error) {
	root, err := os.MkdirTemp(cfg.Dir, "thermos-lru-")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(root)) }()
	r := &Results{Machine: report.ThisMachine()}
	r.Keys, err = capacity(root, cfg.Memory)
	if err != nil {
		return nil, err
	}

	var running sync.WaitGroup
	var mu sync.Mutex
	start := func(name string, shuffled bool, open opener) {
		o := &Outcome{Cache: name, Shuffled: shuffled}
		r.Outcomes = append(r.Outcomes, o)
		running.Go(func() {
			if failure := o.measure(ctx, root, open, r.Keys, cfg.Reading); failure != nil {
				mu.Lock()
				defer mu.Unlock()
				err = errors.Join(err, fmt.Errorf("%s: %w", name, failure))
			}
		})
	}
	for _, shuffled := range []bool{false, true} {
		start("Exact LRU", shuffled, openExact)
		if cfg.Redis != "" {
			start("Redis, 5 samples", shuffled, redisOpener(ctx, cfg.Redis))
		}
		for _, samples := range []int{5, 10} {
			start("Thermos, "+strconv.Itoa(samples)+" samples", shuffled, thermosOpener(cfg.Memory, samples))
		}
	}
	running.Wait()
	if err != nil {
		return nil, err
	}
	return r, nil
}

// measure numbers the keys in the order of their last use.
func (o *Outcome) measure(ctx context.Context, root string, open opener, n int, reading time.Duration) (err error) {
	dir, err := os.MkdirTemp(root, "")
	if err != nil {
		return err
	}
	c, err := open(dir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.close()) }()
	each := func(from, to int, do func(i int) error) {
		for i := from; i < to && err == nil; i++ {
			err = errors.Join(ctx.Err(), do(i))
		}
	}

	order := rand.New(rand.NewPCG(1, 2)).Perm(n)
	each(0, n, func(i int) error {
		if o.Shuffled {
			i = order[i]
		}
		return c.set(key(i))
	})
	err = errors.Join(err, c.full())
	began := time.Now()
	each(0, n, func(i int) error {
		time.Sleep(reading*time.Duration(i)/time.Duration(n) - time.Since(began))
		return c.read(key(i))
	})
	time.Sleep(reading / 10) // so that the new keys are newer than the last that were read
	o.kept = make([]bool, n+n/2)
	each(n, len(o.kept), func(i int) error { return c.set(key(i)) })
	each(0, len(o.kept), func(i int) (err error) {
		o.kept[i], err = c.has(key(i))
		return err
	})
	o.Evicted = missing(o.kept)
	o.Agreement = 100 * float64(missing(o.kept[:o.Evicted])) / float64(max(o.Evicted, 1))
	return err
}

func missing(kept []bool) (n int) {
	for _, there := range kept {
		if !there {
			n++
		}
	}
	return n
}
