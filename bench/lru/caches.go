package lru

import (
	"container/list"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/bench/keys"
)

var value = keys.Noise(valueSize)

type exact struct {
	order  list.List
	places map[string]*list.Element
	limit  int // 0 for none
}

func openExact(string) (cache, error) { return &exact{places: map[string]*list.Element{}}, nil }

func (e *exact) set(key string) error {
	e.places[key] = e.order.PushFront(key)
	if e.limit > 0 && e.order.Len() > e.limit {
		delete(e.places, e.order.Remove(e.order.Back()).(string))
	}
	return nil
}

func (e *exact) read(key string) error {
	e.order.MoveToFront(e.places[key])
	return nil
}

func (e *exact) full() error {
	e.limit = e.order.Len()
	return nil
}

func (e *exact) has(key string) (bool, error) { return e.places[key] != nil, nil }
func (e *exact) close() error                 { return nil }

type embedded struct{ cache *thermos.Cache }

func openThermos(dir string, memory int64, samples int) (embedded, error) {
	c, err := thermos.Open(dir, thermos.Options{MaxMemory: memory, Policy: thermos.AllKeysLRU, Samples: samples})
	return embedded{c}, err
}

func thermosOpener(memory int64, samples int) opener {
	return func(dir string) (cache, error) { return openThermos(dir, memory, samples) }
}

// capacity returns the number of keys that Thermos takes before it evicts one.
func capacity(root string, memory int64) (n int, err error) {
	c, err := openThermos(filepath.Join(root, "probe"), memory, 0)
	if err != nil {
		return 0, err
	}
	for ; err == nil && c.cache.Stats().Evicted == 0; n++ {
		err = c.set(key(n))
	}
	return n - 1, errors.Join(err, c.close())
}

func (e embedded) set(key string) error { return e.cache.Set(key, value) }
func (e embedded) full() error          { return nil }
func (e embedded) close() error         { return e.cache.Close() }

func (e embedded) read(key string) error {
	_, err := e.has(key)
	return err
}

func (e embedded) has(key string) (bool, error) {
	_, err := e.cache.Get(key)
	if errors.Is(err, thermos.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// A server is a redis-server of our own, which listens only on a socket in its folder.
type server struct {
	ctx     context.Context
	process *exec.Cmd
	client  *redis.Client
}

func redisOpener(ctx context.Context, program string) opener {
	return func(dir string) (cache, error) {
		const patience = 20 * time.Second
		socket, log := filepath.Join(dir, "sock"), filepath.Join(dir, "log")
		s := &server{ctx: ctx, process: exec.CommandContext(ctx, program, "--port", "0", "--unixsocket", socket, "--dir", dir,
			"--logfile", log, "--save", "", "--maxmemory-policy", "allkeys-lru", "--maxmemory-samples", "5",
			"--latency-tracking", "no")} // its histograms would take the room of keys
		if err := s.process.Start(); err != nil {
			return nil, err
		}
		s.client = redis.NewClient(&redis.Options{Network: "unix", Addr: socket, Protocol: 2, PoolSize: 1})
		for began := time.Now(); ; time.Sleep(10 * time.Millisecond) {
			conn, err := new(net.Dialer).DialContext(ctx, "unix", socket)
			if err == nil {
				return s, conn.Close()
			}
			if ctx.Err() != nil || time.Since(began) > patience {
				said, _ := os.ReadFile(log) // there may be none
				return nil, errors.Join(fmt.Errorf("%s, which must be version 7 or later, did not start: %w\n%s", program, err, said), s.close())
			}
		}
	}
}

func (s *server) set(key string) error { return s.client.Set(s.ctx, key, value, 0).Err() }

func (s *server) read(key string) error {
	if err := s.client.Get(s.ctx, key).Err(); !errors.Is(err, redis.Nil) {
		return err
	}
	return nil
}

func (s *server) has(key string) (bool, error) {
	n, err := s.client.Exists(s.ctx, key).Result()
	return n == 1, err
}

func (s *server) full() error {
	info := s.client.InfoMap(s.ctx, "memory")
	if info.Err() != nil {
		return info.Err()
	}
	return s.client.ConfigSet(s.ctx, "maxmemory", info.Item("Memory", "used_memory")).Err()
}

func (s *server) close() error {
	err := s.client.Close()
	_ = s.process.Process.Kill() // fails only if it is dead already
	_ = s.process.Wait()         // reports the kill
	return err
}
