// Package fleet measures Thermos's package fleet beside plain go-redis, and beside
// rueidis with client-side caching, on a Redis that it starts on loopback.
package fleet

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/thermos-cache/thermos/bench/keys"
	"github.com/thermos-cache/thermos/bench/report"
	"github.com/thermos-cache/thermos/internal/redisproc"
)

const valueSize = 128

// Workloads returns the names of the measurements.
func Workloads() []string { return []string{"sets", "deletes", "costs", "restart", "hits"} }

// Config says what to measure, and at what scale.
type Config struct {
	Workloads []string
	Entries   int
	Deletes   int
	Rounds    int
	Window    time.Duration
	Dir       string // empty for the temporary folder
	Progress  func(string)
}

// A rig is the server, the folder and the data of one run.
type rig struct {
	cfg     Config
	dir     string
	server  *redisproc.Server
	plain   *redis.Client
	keys    []string
	value   []byte
	results *Results
	filled  map[string]bool // the contenders whose keys are all in Redis
}

// Run makes the measurements.
func Run(ctx context.Context, cfg Config) (_ *Results, err error) {
	r := &rig{cfg: cfg, value: keys.Noise(valueSize), filled: map[string]bool{}}
	r.dir, err = os.MkdirTemp(cfg.Dir, "thermos-fleet-")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(r.dir)) }()
	// By default Redis tracks a million keys, and would take rueidis's entries away from it.
	r.server, err = redisproc.Start("tracking-table-max-keys 0")
	if err != nil {
		return nil, err
	}
	defer r.server.Close()
	r.plain = r.dial()
	defer func() { err = errors.Join(err, r.plain.Close()) }()

	key := make([]byte, keys.Size)
	for id := range keys.ID(cfg.Entries) {
		id.Put(key)
		r.keys = append(r.keys, string(key))
	}
	r.results = &Results{Machine: report.ThisMachine(), Entries: cfg.Entries}
	r.results.Redis = r.plain.InfoMap(ctx, "server").Item("Server", "redis_version")
	measure := map[string]func(context.Context) error{
		"sets": r.sets, "deletes": r.deletes, "costs": r.costs, "restart": r.restart, "hits": r.hits,
	}
	for _, name := range Workloads() {
		if slices.Contains(cfg.Workloads, name) {
			cfg.Progress(name)
			if err := measure[name](ctx); err != nil {
				return nil, fmt.Errorf("%s: %w", name, err)
			}
		}
	}
	return r.results, nil
}

func (r *rig) path(name string) string { return filepath.Join(r.dir, name) }

func (r *rig) dial() *redis.Client { return redis.NewClient(&redis.Options{Addr: r.server.Addr}) }

// info returns a number of INFO, such as "calls" of "cmdstat_get". One that is not there is zero.
func (r *rig) info(ctx context.Context, line, field string) (float64, error) {
	text, err := r.plain.Info(ctx, "everything").Result()
	_, text, found := strings.Cut(text, "\n"+line+":")
	if err != nil || !found {
		return 0, err
	}
	if field != "" {
		_, text, _ = strings.Cut(text, field+"=")
	}
	return strconv.ParseFloat(text[:strings.IndexAny(text, ",\r")], 64)
}

// together runs fn in n goroutines, and waits for them.
func together(n int, fn func(i int) error) error {
	errs := make([]error, n)
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() { errs[i] = fn(i) })
	}
	wg.Wait()
	return errors.Join(errs...)
}

// setAll sets keys through a node of its own.
func (r *rig) setAll(ctx context.Context, contender string, keys []string) error {
	c, err := r.open(ctx, contender, "writer", nil)
	if err != nil {
		return err
	}
	const writers = 64
	return errors.Join(together(writers, func(first int) (err error) {
		for i := first; i < len(keys) && err == nil; i += writers {
			err = c.set(ctx, keys[i], r.value)
		}
		return err
	}), c.close())
}

// openWarm returns a node that has read every key.
func (r *rig) openWarm(ctx context.Context, contender string) (client, error) {
	if !r.filled[contender] {
		if err := r.setAll(ctx, contender, r.keys); err != nil {
			return nil, err
		}
		r.filled[contender] = true
	}
	c, err := r.open(ctx, contender, "reader", nil)
	if err != nil {
		return nil, err
	}
	for batch := range slices.Chunk(r.keys, 1000) {
		if hits, err := c.getMany(ctx, batch); err != nil || hits != len(batch) {
			return nil, errors.Join(fmt.Errorf("%s found %d of %d keys", contender, hits, len(batch)), err, c.close())
		}
	}
	return c, nil
}
