package share

import (
	"cmp"
	"context"
	"log/slog"
	"time"

	"github.com/thermos-cache/thermos/internal/backend"
	"github.com/thermos-cache/thermos/internal/remote"
)

// Storage implements [thermos.Backend], so that a thermos.Table can live in the cache.
// A guest's write whose context ends may take effect all the same.
func (c *Cache) Storage() backend.Store { return storage{c} }

// A storage is the owner's own, or a guest's way to it.
type storage struct{ c *Cache }

// owned returns the cache's storage if this process is the owner. Otherwise it
// has made the call as a guest, with each next owner if need be, and returns its error.
func (s storage) owned(ctx context.Context, call func(remote.Storage) error) (backend.Store, error) {
	cache := s.c.owned.Load()
	if cache == nil {
		var err error
		cache, err = s.c.forward(ctx, func(g *remote.Client) error { return call(g.Storage()) })
		if cache == nil {
			return nil, err
		}
	}
	return cache.Storage(), nil
}

func (s storage) Read(ctx context.Context, q backend.Query, items []backend.Item) error {
	own, err := s.owned(ctx, func(g remote.Storage) error { return g.Read(ctx, q, items) })
	if own != nil {
		return own.Read(ctx, q, items)
	}
	return err
}

// Hit need not wait for the next owner: the read that follows a false does.
func (s storage) Hit(ctx context.Context, entry *backend.Version, marks []backend.Version) bool {
	if cache := s.c.owned.Load(); cache != nil {
		return cache.Storage().Hit(ctx, entry, marks)
	}
	client := s.c.link.Load().client
	return client != nil && s.c.life.Err() == nil && client.Storage().Hit(ctx, entry, marks)
}

func (s storage) Prefetch(hash uint32) {
	if cache := s.c.owned.Load(); cache != nil {
		cache.Storage().Prefetch(hash)
	}
}

func (s storage) Set(ctx context.Context, key string, value []byte, terms backend.Terms) error {
	own, err := s.owned(ctx, func(g remote.Storage) error { return g.Set(ctx, key, value, terms) })
	if own != nil {
		return own.Set(ctx, key, value, terms)
	}
	return err
}

func (s storage) Delete(ctx context.Context, key string) (deleted bool, err error) {
	own, err := s.owned(ctx, func(g remote.Storage) (err error) { deleted, err = g.Delete(ctx, key); return err })
	if own != nil {
		return own.Delete(ctx, key)
	}
	return deleted, err
}

func (s storage) Update(ctx context.Context, key string, decide func(backend.Item) (backend.Write, error)) error {
	own, err := s.owned(ctx, func(g remote.Storage) error { return g.Update(ctx, key, decide) })
	if own != nil {
		return own.Update(ctx, key, decide)
	}
	return err
}

func (s storage) Load(ctx context.Context, r *backend.Request) (outcomes []backend.Outcome, err error) {
	own, err := s.c.loadAsGuest(ctx, func(ctx context.Context, g *remote.Client) (err error) {
		guests := *r
		guests.Load = func(ctx context.Context, wants []int) []backend.Result {
			ctx, cancel := s.c.untilClose(ctx)
			defer cancel()
			results := r.Load(ctx, wants)
			for i := range results {
				results[i].Err = s.c.unlessClosed(results[i].Err)
			}
			return results
		}
		outcomes, err = g.Storage().Load(ctx, &guests)
		return cmp.Or(err, s.c.life.Err())
	})
	if own != nil {
		return own.Storage().Load(ctx, r)
	}
	return outcomes, err
}

// Keys starts over if the owner changes, so a key can come twice.
func (s storage) Keys(ctx context.Context, prefix string, fn func(key string) error) error {
	cache, err := s.c.forward(ctx, func(g *remote.Client) error { return g.WalkKeys(prefix, fn) })
	if cache != nil {
		return cache.Storage().Keys(ctx, prefix, fn)
	}
	return err
}

func (s storage) Evicts(ctx context.Context) (evicts bool) {
	own, _ := s.owned(ctx, func(g remote.Storage) (err error) { evicts, err = g.Evicts(ctx); return err })
	if own != nil {
		return own.Evicts(ctx)
	}
	return evicts
}

var silent = slog.New(slog.DiscardHandler)

func (s storage) Env() backend.Env {
	env := backend.Env{Life: s.c.life, Now: s.c.opts.Now, Logger: cmp.Or(s.c.opts.Logger, silent), Remote: s.c.owned.Load() == nil}
	if env.Now == nil {
		env.Now = time.Now
	}
	return env
}
