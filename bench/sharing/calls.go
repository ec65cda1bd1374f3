package sharing

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/bench/child"
	"github.com/thermos-cache/thermos/share"
)

var (
	clientTask = child.Task[clientJob, float64]{Name: "share-client", Do: clientJob.do}
	ownerTask  = child.Task[ownerJob, float64]{Name: "share-owner", Do: ownerJob.do}
)

// ServeChild returns at once unless this process was started for a turn. Call it first thing in main.
func ServeChild() {
	clientTask.Serve()
	ownerTask.Serve()
}

func connect(socket string) *redis.Client {
	return redis.NewClient(&redis.Options{Network: "unix", Addr: socket})
}

func fill(ctx context.Context, socket string, keys int) error {
	client := connect(socket)
	_, err := client.Pipelined(ctx, func(p redis.Pipeliner) error {
		value := make([]byte, valueSize)
		for i := range keys {
			p.Set(ctx, keyOf(i), value, 0)
		}
		return nil
	})
	return errors.Join(err, client.Close())
}

// rate calls with random keys for a window, after a warm-up, and gives calls a second.
func (s Scale) rate(goroutines int, call func(key string) error) (float64, error) {
	keys := make([]string, s.Keys)
	for i, n := range rand.New(rand.NewPCG(1, 2)).Perm(s.Keys) {
		keys[i] = keyOf(n)
	}
	const batch = 32 // calls for each look at the clock
	var mu sync.Mutex
	var wg sync.WaitGroup
	var calls int
	var failure error
	var began time.Time
	for _, window := range []time.Duration{s.Window / 5, s.Window} {
		calls, began = 0, time.Now()
		for g := range goroutines {
			wg.Go(func() {
				var err error
				n, next := 0, g*len(keys)/goroutines
				for ; err == nil && (n%batch != 0 || time.Since(began) < window); n++ {
					next++
					if next >= len(keys) {
						next = 0
					}
					err = call(keys[next])
				}
				mu.Lock()
				defer mu.Unlock()
				calls, failure = calls+n, errors.Join(failure, err)
			})
		}
		wg.Wait()
	}
	return float64(calls) / time.Since(began).Seconds(), failure
}

func checked(value []byte, err error) error {
	if err == nil && len(value) != valueSize {
		return fmt.Errorf("a read gave %d bytes, not %d", len(value), valueSize)
	}
	return err
}

// A clientJob reads as a guest of the cache in Dir, or else with go-redis from Socket.
type clientJob struct {
	Scale       Scale
	Goroutines  int
	Dir, Socket string
}

func (j clientJob) run(ctx context.Context) (float64, error) { return clientTask.Run(ctx, j, nil) }

func (j clientJob) do() (float64, error) {
	if j.Dir == "" {
		client := connect(j.Socket)
		return j.Scale.rate(j.Goroutines, func(key string) error { return checked(client.Get(context.Background(), key).Bytes()) })
	}
	cache, err := share.Open(j.Dir, thermos.Options{})
	if err != nil {
		return 0, err
	}
	return j.Scale.rate(j.Goroutines, func(key string) error { return checked(cache.Get(key)) })
}

// An ownerJob calls a new cache of its own, which package share or package thermos has opened.
type ownerJob struct {
	Scale  Scale
	Call   string
	Dir    string
	Shared bool
}

func (j ownerJob) run(ctx context.Context) (rate float64, err error) {
	j.Dir, err = os.MkdirTemp(j.Dir, "own")
	if err != nil {
		return 0, err
	}
	rate, err = ownerTask.Run(ctx, j, nil)
	return rate, errors.Join(err, os.RemoveAll(j.Dir))
}

func (j ownerJob) do() (_ float64, err error) {
	var cache interface {
		AppendGet(dst []byte, key string) ([]byte, error)
		Set(key string, value []byte, opts ...thermos.SetOption) error
	}
	if j.Shared {
		cache, err = share.Open(j.Dir, thermos.Options{})
	} else {
		cache, err = thermos.Open(j.Dir, thermos.Options{})
	}
	value := make([]byte, valueSize)
	for i := 0; i < j.Scale.Keys && err == nil; i++ {
		err = cache.Set(keyOf(i), value)
	}
	switch {
	case err != nil:
		return 0, err
	case j.Call == "Set":
		return j.Scale.rate(1, func(key string) error { return cache.Set(key, value) })
	}
	return j.Scale.rate(1, func(key string) error { return checked(cache.AppendGet(value[:0], key)) })
}
