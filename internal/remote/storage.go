package remote

import (
	"context"
	"errors"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/evict"
	"github.com/thermos-cache/thermos/internal/backend"
	"github.com/thermos-cache/thermos/internal/remote/wire"
)

// A Storage is a Client with the calls of backend.Store. Each returns when its context ends;
// a write may then take effect all the same.
//
// An owner of release 2 knows nothing of tables. With one, a Storage reads and
// writes by that release's operations, knows no versions, and stores no loaded value.
type Storage struct{ client *Client }

// Storage returns the Client as tables see it.
func (c *Client) Storage() Storage { return Storage{c} }

// owner tells this owner's versions from those of another.
func (s Storage) owner() uint32 { return uint32(xxh3.HashString(s.client.owner) | 1) }

// keysPerRequest bounds a request, beside batchSize.
const keysPerRequest = 4096

// batchEnd returns how many of n keys one request takes.
func batchEnd(n, size int, key func(i int) string) int {
	for i := range min(n, keysPerRequest) {
		size -= len(key(i))
		if size < 0 && i > 0 {
			return i
		}
	}
	return min(n, keysPerRequest)
}

// Read is [backend.Store.Read].
func (s Storage) Read(ctx context.Context, q backend.Query, items []backend.Item) error {
	for len(q.Keys) > 0 {
		n := batchEnd(len(q.Keys), batchSize, func(i int) string { return q.Keys[i] })
		some := q
		some.Keys = q.Keys[:n]
		err := s.read(ctx, some, items)
		if wire.IsUnknown(err) {
			err = s.peekEach(ctx, some.Keys, items)
		}
		if err != nil {
			return err
		}
		q.Keys, q.Counted, items = q.Keys[n:], q.Counted-n, items[n:]
	}
	return nil
}

func (s Storage) read(ctx context.Context, q backend.Query, items []backend.Item) error {
	return s.client.callContext(ctx, reads, func(m *wire.Message) {
		m.Text(wire.Read).Int(int64(q.Mode)).Int(int64(q.Counted)).Bool(q.Versions).Bool(q.TimeLeft)
		for _, key := range q.Keys {
			m.Text(clip(key))
		}
	}, func(f *wire.Fields) {
		for i := range q.Keys {
			it := &items[i]
			*it = f.Item(it.Value[:0])
			if it.Version != (backend.Version{}) {
				it.Version.Owner = s.owner()
			}
		}
	})
}

func (s Storage) peekEach(ctx context.Context, keys []string, items []backend.Item) error {
	for i, key := range keys {
		items[i] = backend.Item{}
		err := s.client.callContext(ctx, reads, func(m *wire.Message) { m.Text(wire.Peek).Text(clip(key)) }, func(f *wire.Fields) {
			e := ownEntry(f)
			items[i] = backend.Item{Found: true, Value: e.Value, Type: backend.Type(e.Type)}
		})
		if err != nil && !errors.Is(err, thermos.ErrNotFound) {
			return err
		}
	}
	return nil
}

// Hit is [backend.Store.Hit].
func (s Storage) Hit(ctx context.Context, entry *backend.Version, marks []backend.Version) (hit bool) {
	owner := s.owner()
	if entry.Owner != owner || slices.ContainsFunc(marks, func(v backend.Version) bool { return v.Owner != owner }) {
		return false
	}
	err := s.client.callContext(ctx, reads, func(m *wire.Message) {
		m.Text(wire.Holds)
		m.Version(entry)
		for i := range marks {
			m.Version(&marks[i])
		}
	}, func(f *wire.Fields) { hit = f.Bool() })
	return hit && err == nil
}

// Set is [backend.Store.Set].
func (s Storage) Set(ctx context.Context, key string, value []byte, terms backend.Terms) error {
	if err := fits(key, value); err != nil {
		return err
	}
	return s.client.callContext(ctx, writes, func(m *wire.Message) {
		m.Text(wire.Set).Text(key).Bytes(value).Terms(thermos.SetTerms(terms))
	}, nil)
}

// Delete is [backend.Store.Delete].
func (s Storage) Delete(ctx context.Context, key string) (deleted bool, err error) {
	err = s.client.callContext(ctx, writes, func(m *wire.Message) { m.Text(wire.Delete).Text(clip(key)) },
		func(f *wire.Fields) { deleted = f.Bool() })
	return deleted, err
}

// Evicts is [backend.Store.Evicts].
func (s Storage) Evicts(ctx context.Context) (bool, error) {
	var settings thermos.Settings
	err := s.client.callContext(ctx, reads, func(m *wire.Message) { m.Text(wire.Settings) }, func(f *wire.Fields) { f.JSON(&settings) })
	return err == nil && evict.Policy(settings.Policy).AllKeys(), err
}

// Update is [backend.Store.Update], for values of TypeBytes. The owner watches the key while decide
// runs, and holds no lock, so a guest that stalls or dies in it keeps nobody waiting.
func (s Storage) Update(ctx context.Context, key string, decide func(backend.Item) (backend.Write, error)) error {
	for {
		if again, err := s.tryUpdate(ctx, key, decide); !again {
			return err
		}
	}
}

func (s Storage) tryUpdate(ctx context.Context, key string, decide func(backend.Item) (backend.Write, error)) (again bool, err error) {
	var token int64
	var old backend.Item
	err = s.client.callContext(ctx, reads, func(m *wire.Message) { m.Text(wire.Watch).Text(clip(key)) }, func(f *wire.Fields) {
		token, old.Found = f.Int(), f.Bool()
		if old.Found {
			old.Value = append([]byte{}, f.Bytes()...)
		}
	})
	if err != nil {
		return false, err
	}
	committed := false
	defer func() {
		if !committed {
			s.unwatch(ctx, token)
		}
	}()
	w, err := decide(old)
	if err != nil || w.Action == backend.Keep {
		return false, err
	}
	if err := fits(key, w.Value); err != nil {
		return false, err
	}
	w.Terms.IfAbsent, w.Terms.IfPresent = !old.Found, old.Found // expiry and eviction are changes too
	err = s.client.callContext(ctx, writes, func(m *wire.Message) {
		if w.Action == backend.Remove {
			m.Text(wire.CommitDelete).Int(token)
		} else {
			m.Text(wire.Commit).Int(token).Bytes(w.Value).Terms(thermos.SetTerms(w.Terms))
		}
	}, nil)
	again = errors.Is(err, thermos.ErrChanged) || errors.Is(err, thermos.ErrExists) || errors.Is(err, thermos.ErrNotFound)
	committed = again || err == nil
	return again, err
}

// unwatch frees a token, unless it is gone with the owner. A caller whose context has ended does not wait for that.
func (s Storage) unwatch(ctx context.Context, token int64) {
	request := func(m *wire.Message) { m.Text(wire.Unwatch).Int(token) }
	if s.client.callContext(ctx, reads, request, nil) != nil && ctx.Err() != nil {
		go s.client.call(reads, request, nil) //nolint:errcheck // see above
	}
}
