package fleet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/fleet/internal/remote"
	"github.com/thermos-cache/thermos/internal/backend"
	"github.com/thermos-cache/thermos/internal/load"
	"github.com/thermos-cache/thermos/internal/notify"
)

// A Cache is one node of a fleet. It is safe for any number of goroutines.
type Cache struct {
	opts      Options
	born      time.Time // the zero of [Cache.now]
	local     *thermos.Cache
	remote    *remote.Store
	followers []*follower // one for each partition
	copies    *copies
	bookmark  *bookmark
	sweeper   sweeper
	counters  counters
	loads     *load.Group
	tables    tableState

	life       context.Context // ends at Close
	end        context.CancelFunc
	background sync.WaitGroup
	close      func() error
}

// inUse holds the local caches that have a node. Two nodes on one would serve each other's keys.
var inUse sync.Map

// New makes a node of a local cache and a client of Redis. It returns when the node has
// replayed what it missed since the local cache was last used in this namespace; ctx
// bounds only that. If it was never used so, was written without fleet since, or the log
// no longer reaches back, New empties it.
//
// The client is a *redis.Client, for a single server or Sentinel, a *redis.ClusterClient,
// or a type that embeds one of them. For any other, see [Options.Unwrapped].
//
// The node takes the local cache over: do not write to it yourself, then or between runs.
func New(ctx context.Context, local *thermos.Cache, remote redis.UniversalClient, opts Options) (*Cache, error) {
	if local == nil || remote == nil {
		return nil, fmt.Errorf("%w: a fleet's node needs a local cache and a client of Redis", thermos.ErrInvalid)
	}
	opts, err := opts.withDefaults(remote)
	if err != nil {
		return nil, err
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if _, taken := inUse.LoadOrStore(local, nil); taken {
		return nil, fmt.Errorf("%w: the local cache belongs to another node; close that, or open a folder for each", thermos.ErrInvalid)
	}
	c := assemble(local, remote, opts)
	if err := c.start(ctx); err != nil {
		_ = c.Close() // err says more
		return nil, err
	}
	unhook := local.BeforeClose(func() { _ = c.Close() }) // after an error, more is replayed next time
	context.AfterFunc(c.life, func() { unhook() })
	return c, nil
}

func assemble(local *thermos.Cache, client redis.UniversalClient, opts Options) *Cache {
	c := &Cache{opts: opts, born: time.Now(), local: local, copies: newCopies(local.Storage().(backend.Local))}
	c.bookmark = newBookmark(local, opts.Namespace, opts.Partitions)
	cfg := opts.remoteConfig()
	cfg.Returning = c.bookmark.load()
	c.remote = remote.New(client, cfg)
	c.loads = load.NewGroup(load.Config{Timeout: opts.LoadTimeout, Logger: opts.Logger, ErrClosed: thermos.ErrClosed, InCallback: notify.InListener})
	c.counters.otherHits.Store(local.Stats().Hits)
	c.life, c.end = context.WithCancel(context.Background())
	c.close = sync.OnceValue(c.shutDown)
	for i, p := range c.remote.Partitions {
		c.followers = append(c.followers, newFollower(c, i, p))
	}
	return c
}

// start runs the followers, and waits for each to catch up or to fail.
func (c *Cache) start(ctx context.Context) error {
	if !c.bookmark.loaded {
		if c.local.Len() > 0 {
			c.counters.clears.Add(1)
			c.opts.Logger.Warn("fleet: emptying the local cache", "namespace", c.opts.Namespace, "why", "it has no position in this namespace")
		}
		if err := c.local.Clear(); err != nil {
			return err
		}
	}
	if err := c.bookmark.save(); err != nil {
		return err
	}
	started := make(chan error, len(c.followers))
	for _, f := range c.followers {
		c.spawn(func() { f.run(started) })
	}
	for range c.followers {
		select {
		case err := <-started:
			if err != nil && (!c.opts.StartOffline || !errors.Is(err, ErrUnavailable)) {
				return err
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// Close stops the node, and ends the contexts of its loads. It closes neither the local
// cache nor the client. Closing the local cache closes the node first.
//
// A removal listener may call it. It then does not wait, since the node may be waiting for the listener.
func (c *Cache) Close() error {
	if !notify.InListener() {
		return c.close()
	}
	c.end()
	for _, f := range c.followers {
		f.freshUntil.Store(0)
	}
	go func() { _ = c.close() }() // after an error, more is replayed next time
	return nil
}

// spawn runs fn in the background. It has no caller to pass a listener's panic to.
func (c *Cache) spawn(fn func()) { c.background.Go(func() { notify.Contain(fn) }) }

func (c *Cache) shutDown() error {
	defer inUse.Delete(c.local)
	c.end()
	c.loads.Close()
	c.background.Wait()
	for _, f := range c.followers {
		f.suspend()
	}
	c.copies.close()
	c.remote.Close()
	if err := c.bookmark.save(); !errors.Is(err, thermos.ErrClosed) { // else a listener has closed the local cache
		return err
	}
	return nil
}

// now reads the monotonic clock, which is all that staleness is measured by.
func (c *Cache) now() time.Duration { return time.Since(c.born) }

func (c *Cache) followerOf(key string) *follower { return c.followers[c.remote.Index(key)] }

// admit returns the error of a call that cannot go to Redis.
func (c *Cache) admit(key string) error {
	if c.life.Err() != nil {
		return thermos.ErrClosed
	}
	return cmp.Or(c.refusal(), checkKey(key))
}

// refusal returns an error while the node splits the namespace wrongly, which it may learn
// only after New. It would write where no other node reads. The first partition decides.
func (c *Cache) refusal() error {
	if failure := c.followers[0].failure.Load(); failure != nil && errors.Is(*failure, remote.ErrPartitions) {
		return *failure
	}
	return nil
}
