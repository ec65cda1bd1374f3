package fleet

import (
	"context"
	"fmt"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/fleet/internal/remote"
)

// Get returns a copy of the value, from the local cache or else from Redis, or
// [thermos.ErrNotFound]. If it needs Redis and cannot have it, the error is [ErrUnavailable].
func (c *Cache) Get(ctx context.Context, key string) ([]byte, error) {
	r, err := c.get(ctx, key)
	if err != nil {
		return nil, err
	}
	return r.value(key, thermos.TypeBytes)
}

// get returns nil for a miss.
func (c *Cache) get(ctx context.Context, key string) (record, error) {
	f := c.followerOf(key)
	if r := c.hit(ctx, f, key); r != nil {
		return r, nil
	}
	return c.fetch(ctx, f, key)
}

// hit returns the local record if it may be served, and else nil. It reads the clock each
// time, where a timer would be cheaper: after a process was frozen, its timers are late.
func (c *Cache) hit(ctx context.Context, f *follower, key string) record {
	c.copies.local.Expect(key) // reading the clock fills the time that the key's bucket takes to arrive
	if now := c.now(); f.fresh(now) {
		return c.readLocal(ctx, f, key, now)
	}
	return nil
}

func (c *Cache) readLocal(ctx context.Context, f *follower, key string, now time.Duration) record {
	data, err := c.copies.local.Get(ctx, key)
	if err != nil {
		return nil
	}
	if r := record(data); f.serves(r, now) {
		return r
	}
	c.counters.otherHits.Add(1)
	return nil
}

// serves reports whether a local record may be served, as far as the record itself says.
func (f *follower) serves(r record, now time.Duration) bool {
	return r.valid() && f.unexpired(r.deadline(), now)
}

func (f *follower) unexpired(deadline remote.Instant, now time.Duration) bool {
	return deadline == 0 || f.redisTime(now) < deadline
}

// stale returns the local record for a read that Redis failed, if the options allow that.
func (c *Cache) stale(ctx context.Context, f *follower, key string) record {
	if !c.opts.ServeStale || ctx.Err() != nil {
		return nil
	}
	r := c.readLocal(ctx, f, key, c.now())
	if r != nil {
		c.counters.staleHits.Add(1)
	}
	return r
}

// ask runs a read in Redis. A node that is stale is quicker to give up: at once if its
// last check failed, so that callers do not each wait for a Redis that is gone.
func (c *Cache) ask(ctx context.Context, f *follower, read func(context.Context) error) error {
	limited := ctx
	if !f.fresh(c.now()) {
		if failure := f.failure.Load(); failure != nil {
			return *failure
		}
		var cancel context.CancelFunc
		limited, cancel = context.WithTimeout(ctx, c.opts.patience())
		defer cancel()
	}
	err := read(limited)
	if err != nil && limited.Err() != nil {
		err = fmt.Errorf("no answer in %v", c.opts.patience())
	}
	return c.failed(ctx, err)
}

// failed is remoteError, and counts.
func (c *Cache) failed(ctx context.Context, err error) error {
	if err != nil && ctx.Err() == nil {
		c.counters.errors.Add(1)
	}
	return remoteError(ctx, err)
}

// found counts an answer of Redis and keeps a copy of it.
func (c *Cache) found(ctx context.Context, t *ticket, e remote.Entry) record {
	r := recordOf(e)
	if r == nil {
		c.counters.misses.Add(1)
		return nil
	}
	c.counters.remoteHits.Add(1)
	c.copies.store(ctx, t, r, e.AsOf)
	return r
}

// fetch reads a key in Redis, and returns nil for a miss.
func (c *Cache) fetch(ctx context.Context, f *follower, key string) (record, error) {
	if err := c.admit(key); err != nil {
		return nil, err
	}
	t := c.copies.take(f, key)
	defer t.release()
	var e remote.Entry
	err := c.ask(ctx, f, func(ctx context.Context) (err error) {
		e, err = f.partition.Read(ctx, key)
		return err
	})
	if err == nil {
		return c.found(ctx, &t, e), nil
	}
	if r := c.stale(ctx, f, key); r != nil {
		return r, nil
	}
	return nil, err
}
