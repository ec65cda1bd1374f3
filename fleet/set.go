package fleet

import (
	"cmp"
	"context"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/fleet/internal/remote"
)

// Set stores a value in Redis and in the local cache. When it returns nil, this node reads
// the value, and the others do within [Options.MaxStaleness]. After [ErrUnavailable] or
// the end of ctx, the write may take effect all the same.
//
// It takes all of Thermos's options; a condition is decided in Redis. A value that is too
// large for the local cache is read from Redis each time.
func (c *Cache) Set(ctx context.Context, key string, value []byte, opts ...thermos.SetOption) error {
	return c.set(ctx, key, value, thermos.TypeBytes, opts)
}

func (c *Cache) set(ctx context.Context, key string, value []byte, kind thermos.Type, opts []thermos.SetOption) error {
	terms, err := thermos.Resolve(opts...)
	if err := cmp.Or(err, checkValue(value)); err != nil {
		return err
	}
	w := remote.Write{Key: key, Type: byte(kind), Value: value, KeepTTL: terms.KeepTTL}
	w.TTL, w.Delete = c.lifetime(terms)
	if terms.IfAbsent {
		w.Condition = remote.IfAbsent
	} else if terms.IfPresent {
		w.Condition = remote.IfPresent
	}
	hadValue, err := c.write(ctx, w)
	switch {
	case err != nil:
		return err
	case terms.IfAbsent && hadValue:
		return thermos.ErrExists
	case terms.IfPresent && !hadValue:
		return thermos.ErrNotFound
	}
	return nil
}

// lifetime returns a new value's TTL, or zero for none. A deadline is taken by this
// machine's clock, and reaches Redis as the time that is left.
func (c *Cache) lifetime(terms thermos.SetTerms) (ttl time.Duration, over bool) {
	switch {
	case !terms.HasDeadline:
		return cmp.Or(terms.TTL, c.opts.DefaultTTL), false
	case terms.Deadline.IsZero():
		return 0, false
	}
	ttl = time.Until(terms.Deadline)
	return ttl, ttl <= 0
}

// Delete removes a key from Redis and from every node, as [Cache.Set] would change it,
// and reports whether Redis had it.
func (c *Cache) Delete(ctx context.Context, key string) (bool, error) {
	return c.write(ctx, remote.Write{Key: key, Delete: true})
}

func (c *Cache) write(ctx context.Context, w remote.Write) (hadValue bool, err error) {
	if err := cmp.Or(c.admit(w.Key), ctx.Err()); err != nil {
		return false, err
	}
	f := c.followerOf(w.Key)
	t := c.copies.take(f, w.Key)
	defer t.release()
	f.writes.Add(1)
	written, err := f.partition.Write(ctx, w)
	var r record
	if err == nil {
		c.counters.writes.Add(1)
		if !w.Delete {
			r = newRecord(w.Value, thermos.Type(w.Type), written.Stamp)
		}
	}
	return written.HadValue, cmp.Or(c.failed(ctx, err), c.copies.wrote(ctx, &t, r, written.AsOf))
}
