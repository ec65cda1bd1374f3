package fleet

import (
	"cmp"
	"context"
	"errors"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/fleet/internal/remote"
)

// GetMany returns the values of those keys that exist, with one round trip to Redis for
// all that are not local. It is not atomic. With an error it returns the values that it
// did find, and a key that is left out may exist.
func (c *Cache) GetMany(ctx context.Context, keys []string) (map[string][]byte, error) {
	return getMany(ctx, c, keys, func(r record, key string) ([]byte, error) { return r.value(key, thermos.TypeBytes) })
}

// getMany leaves out the keys that decode fails for.
func getMany[V any](ctx context.Context, c *Cache, keys []string, decode func(record, string) (V, error)) (map[string]V, error) {
	records := make(map[string]record, len(keys))
	var missing []string
	for _, key := range keys {
		if _, seen := records[key]; seen {
			continue
		}
		r := c.hit(ctx, c.followerOf(key), key)
		records[key] = r
		if r == nil {
			missing = append(missing, key)
		}
	}
	err := c.fetchMany(ctx, missing, records)

	values := make(map[string]V, len(records))
	for key, r := range records {
		if value, wrong := decode(r, key); wrong == nil {
			values[key] = value
		} else if !errors.Is(wrong, thermos.ErrNotFound) {
			err = cmp.Or(err, wrong)
		}
	}
	return values, err
}

func (c *Cache) fetchMany(ctx context.Context, keys []string, into map[string]record) error {
	if len(keys) == 0 {
		return c.admit("")
	}
	for _, key := range keys {
		if err := c.admit(key); err != nil {
			return err
		}
	}
	tickets := make([]ticket, len(keys))
	defer func() {
		for i := range tickets {
			tickets[i].release()
		}
	}()
	var worst *follower // whose state decides how long to wait
	for i, key := range keys {
		f := c.followerOf(key)
		tickets[i] = c.copies.take(f, key)
		if worst == nil || f.freshUntil.Load() < worst.freshUntil.Load() {
			worst = f
		}
	}
	var entries []remote.Entry
	failure := c.ask(ctx, worst, func(ctx context.Context) (err error) {
		entries, err = c.remote.ReadMany(ctx, keys)
		return err
	})
	var err error
	for i, key := range keys {
		if failure == nil {
			into[key] = c.found(ctx, &tickets[i], entries[i])
			continue
		}
		into[key] = c.stale(ctx, tickets[i].follower, key)
		if into[key] == nil {
			err = failure
		}
	}
	return err
}
