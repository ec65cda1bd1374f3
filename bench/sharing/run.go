// Package sharing measures a served cache beside redis-server, both on Unix sockets.
package sharing

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/bench/report"
	"github.com/thermos-cache/thermos/internal/redisproc"
	"github.com/thermos-cache/thermos/share"
)

// A Scale says how much is measured.
type Scale struct {
	Rounds   int
	Keys     int
	Requests int           // of a turn of redis-benchmark; six times as many with a pipeline
	Window   time.Duration // of any other turn
}

// Full is the scale that the targets are set for. Its turns are many and short, since a
// machine's speed drifts within seconds by more than the two sides differ.
func Full() Scale {
	return Scale{Rounds: 21, Keys: 100_000, Requests: 40_000, Window: 200 * time.Millisecond}
}

// Quick is for a rough look.
func Quick() Scale {
	return Scale{Rounds: 5, Keys: 100_000, Requests: 30_000, Window: 100 * time.Millisecond}
}

const valueSize = 128

// keyOf returns the keys that redis-benchmark uses.
func keyOf(i int) string { return fmt.Sprintf("key:%012d", i) }

// A turn gives calls a second.
type turn func(context.Context) (float64, error)

// A comparison is one row.
type comparison struct {
	name, peerName string
	ours, peer     turn
	target         float64 // the least ratio
}

// Run owns and serves a cache in this process. Every client is another process.
func Run(ctx context.Context, scale Scale, progress func(string)) (_ *Results, err error) {
	if _, err := exec.LookPath("redis-benchmark"); err != nil {
		return nil, fmt.Errorf("share needs redis-benchmark, which comes with Redis: %w", err)
	}
	dir, err := os.MkdirTemp("", "thermos-share-")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	cacheDir, redisSocket := filepath.Join(dir, "served"), filepath.Join(dir, "redis.sock")
	redis, err := redisproc.Start(fmt.Sprintf("unixsocket %q", redisSocket), "unixsocketperm 600", "appendonly yes")
	if err != nil {
		return nil, err
	}
	defer redis.Close()
	served, err := share.Open(cacheDir, thermos.Options{})
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, served.Close()) }()

	ourSocket := filepath.Join(cacheDir, "thermos.sock")
	if err := errors.Join(fill(ctx, ourSocket, scale.Keys), fill(ctx, redisSocket, scale.Keys)); err != nil {
		return nil, err
	}
	var all []comparison
	for _, p := range []struct {
		depth  int
		target float64
	}{{1, 0.9}, {16, 1}} {
		for _, command := range []string{"GET", "SET"} {
			b := benchmark{scale, command, p.depth}
			all = append(all, comparison{b.name(), "Redis", b.on(ourSocket), b.on(redisSocket), p.target})
		}
	}
	for _, goroutines := range []int{1, 16} {
		all = append(all, comparison{
			fmt.Sprintf("A guest's Get, goroutines: %d", goroutines), "go-redis on Redis",
			clientJob{scale, goroutines, cacheDir, ""}.run, clientJob{scale, goroutines, "", redisSocket}.run, 1,
		})
	}
	for _, call := range []string{"AppendGet", "Set"} {
		// Level, within what two turns of the same code differ by.
		all = append(all, comparison{
			"The owner's own " + call, "thermos.Open, not served",
			ownerJob{scale, call, dir, true}.run, ownerJob{scale, call, dir, false}.run, 0.95,
		})
	}
	results := &Results{Machine: report.ThisMachine()}
	for _, c := range all {
		progress(c.name)
		if err := results.measure(ctx, c, scale.Rounds); err != nil {
			return nil, fmt.Errorf("%s: %w", c.name, err)
		}
	}
	return results, nil
}

// measure lets the two sides take turns at going first.
func (r *Results) measure(ctx context.Context, c comparison, rounds int) error {
	var rates [2][]float64
	var ratios []float64
	for round := range rounds {
		for i := range 2 {
			side := (round + i) % 2
			rate, err := []turn{c.ours, c.peer}[side](ctx)
			if err != nil {
				return err
			}
			rates[side] = append(rates[side], rate)
		}
		ratios = append(ratios, rates[0][round]/rates[1][round])
	}
	row := Row{c.name, c.peerName, report.Summarize(rates[0]), report.Summarize(rates[1]), report.Summarize(ratios)}
	r.Rows = append(r.Rows, row)
	r.Targets = append(r.Targets, report.Judge(c.name+", to "+c.peerName, row.Ratio.Median, report.AtLeast, c.target))
	return nil
}
