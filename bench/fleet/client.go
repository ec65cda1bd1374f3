package fleet

import (
	"context"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/fleet"
)

// The contenders.
const (
	fleetName   = "fleet"
	goRedisName = "go-redis"
	rueidisName = "rueidis"
	thermosName = "Thermos alone"

	// These do the least that a node must, and so show how near it could come.
	clockName  = "Thermos and a clock"
	scriptName = "go-redis, logged"
)

// A client is one node's way to the shared keys. A miss has the length -1.
type client interface {
	get(ctx context.Context, key string) (length int, err error)
	getMany(ctx context.Context, keys []string) (hits int, err error)
	set(ctx context.Context, key string, value []byte) error
	delete(ctx context.Context, key string) error
	close() error
}

func lengthOrMiss(length int, err, miss error) (int, error) {
	if err != nil && errors.Is(err, miss) {
		return -1, nil
	}
	return length, err
}

// memoryFor holds so many entries in either cache, with room to spare.
func memoryFor(entries int) int64 { return 32<<20 + 1024*int64(entries) }

type fleetClient struct {
	*fleet.Cache
	local  *thermos.Cache
	remote *redis.Client
}

// openFleet calls dropped, if it is not nil, when a local entry is deleted.
func (r *rig) openFleet(ctx context.Context, dir string, dropped func()) (*fleetClient, error) {
	opts := thermos.Options{MaxMemory: memoryFor(r.cfg.Entries)}
	if dropped != nil {
		opts.OnRemoval = func(thermos.Removal) { dropped() }
	}
	local, err := thermos.Open(r.path(dir), opts)
	if err != nil {
		return nil, err
	}
	c := &fleetClient{local: local, remote: r.dial()}
	c.Cache, err = fleet.New(ctx, local, c.remote, fleet.Options{})
	if err != nil {
		return nil, errors.Join(err, c.close())
	}
	return c, nil
}

func (c *fleetClient) get(ctx context.Context, key string) (int, error) {
	value, err := c.Get(ctx, key)
	return lengthOrMiss(len(value), err, thermos.ErrNotFound)
}

func (c *fleetClient) getMany(ctx context.Context, keys []string) (int, error) {
	values, err := c.GetMany(ctx, keys)
	return len(values), err
}

func (c *fleetClient) set(ctx context.Context, key string, value []byte) error {
	return c.Set(ctx, key, value)
}

func (c *fleetClient) delete(ctx context.Context, key string) error {
	_, err := c.Delete(ctx, key)
	return err
}

func (c *fleetClient) close() error { return errors.Join(c.local.Close(), c.remote.Close()) }

type rueidisClient struct{ rueidis.Client }

func (r *rig) openRueidis(dropped func()) (client, error) {
	opts := rueidis.ClientOption{
		InitAddress: []string{r.server.Addr}, ForceSingleClient: true,
		PipelineMultiplex: -1, // one connection, and so one cache
		CacheSizeEachConn: int(memoryFor(r.cfg.Entries)),
	}
	if dropped != nil {
		opts.OnInvalidations = func(keys []rueidis.RedisMessage) {
			if keys != nil {
				dropped()
			}
		}
	}
	c, err := rueidis.NewClient(opts)
	return rueidisClient{c}, err
}

func (c rueidisClient) get(ctx context.Context, key string) (int, error) {
	value, err := c.DoCache(ctx, c.B().Get().Key(key).Cache(), time.Hour).AsBytes()
	return lengthOrMiss(len(value), err, rueidis.Nil)
}

func (c rueidisClient) getMany(ctx context.Context, keys []string) (hits int, err error) {
	replies, err := rueidis.MGetCache(c.Client, ctx, time.Hour, keys)
	for _, reply := range replies {
		if reply.IsString() {
			hits++
		}
	}
	return hits, err
}

func (c rueidisClient) set(ctx context.Context, key string, value []byte) error {
	return c.Do(ctx, c.B().Set().Key(key).Value(rueidis.BinaryString(value)).Build()).Error()
}

func (c rueidisClient) delete(ctx context.Context, key string) error {
	return c.Do(ctx, c.B().Del().Key(key).Build()).Error()
}

func (c rueidisClient) close() error {
	c.Close()
	return nil
}

// open returns a node of fleet or of rueidis. One of fleet finds what the last of its name left.
func (r *rig) open(ctx context.Context, contender, node string, dropped func()) (client, error) {
	if contender == rueidisName {
		return r.openRueidis(dropped)
	}
	return r.openFleet(ctx, node, dropped)
}
