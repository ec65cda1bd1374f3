package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/fleet"
)

// A place is where a node keeps its files and finds the others.
type place struct{ Dir, URL, Namespace string }

// A node is what a service opens at its start.
type node struct {
	*fleet.Cache
	local  *thermos.Cache
	remote *redis.Client
}

func (p place) open(ctx context.Context) (*node, error) {
	logging.Disable() // go-redis would print each failed dial; the error says it once
	options, err := redis.ParseURL(p.URL)
	if err != nil {
		return nil, fmt.Errorf("-redis takes a URL such as redis://localhost:6379: %w", err)
	}
	local, err := thermos.Open(p.Dir, thermos.Options{MaxMemory: 16 << 20})
	if err != nil {
		return nil, err
	}
	n := &node{local: local, remote: redis.NewClient(options)}
	n.Cache, err = fleet.New(ctx, n.local, n.remote, fleet.Options{Namespace: p.Namespace})
	if err != nil {
		return nil, errors.Join(err, n.close())
	}
	return n, nil
}

// close closes the node by way of its local cache.
func (n *node) close() error { return errors.Join(n.local.Close(), n.remote.Close()) }

func (n *node) readAll(ctx context.Context) (map[string]string, error) {
	prices := map[string]string{}
	for i := range products {
		price, err := n.Get(ctx, product(i))
		if err == nil {
			prices[product(i)] = string(price)
		} else if !errors.Is(err, thermos.ErrNotFound) {
			return nil, err
		}
	}
	return prices, nil
}

func (n *node) report() string {
	s := n.Stats()
	return fmt.Sprintf("%d from its own files, %d from Redis, %d missing", s.LocalHits, s.RemoteHits, s.Misses)
}

// removeFromRedis stops the node, which would make a new log, and deletes the namespace's keys.
func (n *node) removeFromRedis(ctx context.Context, namespace string) error {
	if err := n.Close(); err != nil {
		return err
	}
	pipe := n.remote.Pipeline()
	keys := n.remote.Scan(ctx, 0, "thermos:{"+namespace+":*", 1000).Iterator()
	for key := range keys.Vals(ctx) {
		pipe.Unlink(ctx, key)
	}
	_, err := pipe.Exec(ctx)
	return errors.Join(keys.Err(), err)
}
