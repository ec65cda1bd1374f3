package server

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/backend"
	"github.com/thermos-cache/thermos/internal/codec"
	"github.com/thermos-cache/thermos/internal/load"
	"github.com/thermos-cache/thermos/internal/remote/wire"
)

// These are the calls of backend.Store that a guest's other operations do not cover.

func (g *guest) readItems(f *wire.Fields) error {
	q := backend.Query{Mode: backend.Mode(f.Int()), Counted: int(f.Int()), Versions: f.Bool(), TimeLeft: f.Bool()}
	for f.Any() {
		q.Keys = append(q.Keys, f.Text())
	}
	if f.Err() != nil {
		return f.Err()
	}
	items := make([]backend.Item, len(q.Keys))
	if err := g.cache.Storage().Read(context.Background(), q, items); err != nil {
		return err
	}
	for i := range items {
		g.reply.Item(&items[i])
	}
	return nil
}

func (g *guest) holds(f *wire.Fields) error {
	versions := append(make([]backend.Version, 0, 3), f.Version())
	for f.Any() {
		versions = append(versions, f.Version())
	}
	if f.Err() != nil {
		return f.Err()
	}
	return g.boolean(g.cache.Storage().Hit(context.Background(), &versions[0], versions[1:]), nil)
}

func (g *guest) commitDelete(f *wire.Fields) error {
	token := f.Int()
	if f.Err() != nil {
		return f.Err()
	}
	w := g.watches.take(token)
	if w == nil {
		return thermos.ErrChanged
	}
	defer w.Close()
	_, err := w.Delete()
	return err
}

// An isolated is the owner's cache for a guest's loads: they read and store between transactions.
type isolated struct {
	backend.Store
	server *Server
}

func (s isolated) Load(ctx context.Context, r *backend.Request) ([]backend.Outcome, error) {
	r.Guard = s.server.outside
	return s.Store.Load(ctx, r)
}

func (l *loads) storage() isolated { return isolated{l.conn.cache.Storage(), l.conn.Server} }

func (l *loads) fill(f *wire.Fields) error {
	id, parent := f.Int(), f.Int()
	r := &backend.Request{Ahead: time.Duration(f.Int()), Alone: f.Bool()}
	for f.Any() {
		r.Wants = append(r.Wants, backend.Want{Key: f.Text(), Seen: backend.Digest(f.Int())})
	}
	if f.Err() != nil {
		return f.Err()
	}
	r.Load = func(ctx context.Context, wants []int) []backend.Result {
		results, err := l.ask(ctx, id, wants, true)
		if err != nil {
			return slices.Repeat([]backend.Result{{Err: err}}, len(wants))
		}
		return results
	}
	l.serve(id, parent, func(ctx context.Context, reply *wire.Message) error {
		outcomes, err := l.storage().Load(ctx, r)
		for i := range outcomes {
			o := &outcomes[i]
			if o.From == backend.FromOwn && errors.Is(o.Err, load.ErrAbandoned) {
				return o.Err
			}
			reply.LoadOutcome(o)
		}
		return err
	})
	return nil
}

var plainBytes = codec.Default[[]byte]()

func (l *loads) getOrLoad(f *wire.Fields) error {
	id, key, opts := f.Int(), f.Text(), f.Terms(nil)
	var parent int64
	knowsParents := f.Any() // a guest of release 2 does not
	if knowsParents {
		parent = f.Int()
	}
	if f.Err() != nil {
		return f.Err()
	}
	ask := func(ctx context.Context) ([]byte, error) {
		results, err := l.ask(ctx, id, []int{0}, knowsParents)
		if err != nil {
			return nil, err
		}
		return results[0].Value, results[0].Err
	}
	l.serve(id, parent, func(ctx context.Context, reply *wire.Message) error {
		terms, err := thermos.Resolve(opts...)
		var value []byte
		if err == nil {
			l.conn.outside(func() { value, err = l.conn.cache.Get(key) })
		}
		if errors.Is(err, thermos.ErrNotFound) {
			value, err = load.GetOrLoad(ctx, l.storage(), &plainBytes, key, 0, ask, backend.Terms(terms))
		}
		reply.Bytes(value)
		return err
	})
	return nil
}
