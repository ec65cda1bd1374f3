package fleet

import (
	"context"
	"errors"
	"strings"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/backend"
	"github.com/thermos-cache/thermos/internal/codec"
	"github.com/thermos-cache/thermos/internal/load"
)

// A Typed reads and writes values of one Go type under a fleet's own keys. Reading a value that another
// kind of codec stored returns [thermos.ErrWrongType]; to a [thermos.Versioned] codec, it and a value
// of another version are misses. Delete is done on the [Cache] itself. For new code, a [thermos.Table] does more.
type Typed[V any] struct {
	cache *Cache
	codec *codec.Typed[V]
}

// NewTyped returns a typed layer over c.
func NewTyped[V any](c *Cache, with thermos.Codec) *Typed[V] {
	return &Typed[V]{c, new(codec.For[V](with, backend.Type(with.Type())))}
}

// Get is [Cache.Get].
func (t *Typed[V]) Get(ctx context.Context, key string) (v V, err error) {
	r, err := t.cache.get(ctx, key)
	if err != nil {
		return v, err
	}
	return t.decode(r, key)
}

// GetMany is [Cache.GetMany].
func (t *Typed[V]) GetMany(ctx context.Context, keys []string) (map[string]V, error) {
	return getMany(ctx, t.cache, keys, t.decode)
}

// Set is [Cache.Set].
func (t *Typed[V]) Set(ctx context.Context, key string, v V, opts ...thermos.SetOption) error {
	data, err := t.codec.Encode(key, v)
	if err != nil {
		return err
	}
	return t.cache.set(ctx, key, data, thermos.Type(t.codec.Type), opts)
}

// GetOrLoad is [Cache.GetOrLoad]. Each caller gets a value decoded for it alone.
// A stored value that does not decode, as after a deploy that changed V, is a miss:
// it is loaded again, once across the fleet, and replaced. One of another
// [thermos.Type] is still [thermos.ErrWrongType].
func (t *Typed[V]) GetOrLoad(ctx context.Context, key string, fn func(context.Context) (V, error), opts ...thermos.SetOption) (v V, err error) {
	terms, err := thermos.Resolve(opts...)
	if err != nil {
		return v, err
	}
	c, f := t.cache, t.cache.followerOf(key)
	r := c.hit(ctx, f, key)
	if r != nil {
		v, err = t.decode(r, key)
		if err == nil || backend.Type(r.kind()) != t.codec.Type && !errors.Is(err, thermos.ErrNotFound) {
			return v, err
		}
	}
	if err := c.admit(key); err != nil {
		return v, err
	}
	seen := c.itemOf(f, r)
	return load.GetOrLoad(ctx, c.Storage(), t.codec, strings.Clone(key), seen.Digest(), fn, backend.Terms(terms))
}

// decode returns ErrNotFound for a nil record, and for a value of another version.
func (t *Typed[V]) decode(r record, key string) (v V, err error) {
	if r == nil {
		return v, thermos.ErrNotFound
	}
	return t.codec.Decode(key, r.bytes(), backend.Type(r.kind()))
}
