package thermos

import (
	"context"
	"errors"

	"github.com/thermos-cache/thermos/expire"
	"github.com/thermos-cache/thermos/internal/backend"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/lookup"
	"github.com/thermos-cache/thermos/internal/write"
)

// A Backend is a cache that a [Table] can live in: a *Cache, a *share.Cache or a *fleet.Cache.
type Backend interface {
	// Storage returns the cache as tables see it. It is for this module's packages, and may change.
	Storage() backend.Store
}

// Storage implements [Backend].
func (c *Cache) Storage() backend.Store { return storage{c} }

// A storage is a Cache as a backend.Store. Tables, loaders and their like reach the engine only through it.
type storage struct{ c *Cache }

var _ backend.Local = storage{}

func (s storage) Env() backend.Env {
	env := s.c.loads.Env()
	env.ReadOnly = s.c.opts.ReadOnly
	return env
}

func (s storage) Evicts(context.Context) bool { return s.c.engine.Settings().Policy.AllKeys() }

func (s storage) Expect(key string) { s.c.engine.Prefetch(s.c.engine.Hash(key)) }

func (s storage) Get(ctx context.Context, key string) ([]byte, error) {
	var got lookup.Attrs
	value, err := s.c.engine.Get(ctx, []byte{}, key, lookup.Counted, &got)
	if err != nil || got.Type != entry.TypeBytes {
		return nil, readError(err, key, got.Type, TypeBytes)
	}
	return value, nil
}

func (s storage) Read(ctx context.Context, q backend.Query, items []backend.Item) error {
	if len(q.Keys) > minBatch {
		if err := s.c.engine.FetchAhead(ctx, q.Keys, true); err != nil {
			return err
		}
	}
	for i, key := range q.Keys {
		mode := lookup.Uncounted
		if q.Mode == backend.Peek {
			mode = lookup.Peek
		} else if i < q.Counted {
			mode = lookup.Counted
		}
		if err := s.read(ctx, key, mode, details{q.Versions, q.TimeLeft}, &items[i]); err != nil {
			return err
		}
	}
	return nil
}

// minBatch is the most keys that are read one after the other, even if they are not in RAM.
const minBatch = 2

// details says which of an item's optional fields a read fills in.
type details struct{ version, timeLeft bool }

// read returns nil for a miss. It appends the value to the memory that the item's had.
func (s storage) read(ctx context.Context, key string, mode lookup.Mode, want details, it *backend.Item) (err error) {
	var got lookup.Attrs
	*it = backend.Item{Value: it.Value[:0]}
	if it.Value == nil {
		it.Value = []byte{}
	}
	if want.version {
		it.Value, it.Version.Record, err = s.c.engine.GetVersion(ctx, it.Value, key, mode, &got)
	} else {
		it.Value, err = s.c.engine.Get(ctx, it.Value, key, mode, &got)
	}
	if err != nil && !errors.Is(err, ErrNotFound) {
		return err
	}
	it.Found, it.Missing, it.Type = err == nil || got.Absent, got.Absent, got.Type
	if want.timeLeft && it.Found && got.Deadline != expire.None {
		if got.Now == 0 {
			got.Now = s.c.engine.Now()
		}
		it.Left = max(got.Deadline.Left(got.Now), 1)
	}
	return nil
}

// count adds an Uncounted read to the hits or the misses.
func (s storage) count(key string, it *backend.Item, hit bool) {
	s.c.engine.Count(hit)
	s.c.engine.noteCounted(key, it, hit)
}

// Hit knows no key, so it declines one that is being recorded. The table then reads the key, and still spares the decoding.
func (s storage) Hit(_ context.Context, entry *backend.Version, marks []backend.Version) bool {
	if entry.Owner != 0 || s.c.engine.samples(&entry.Record) {
		return false
	}
	records := make([]*lookup.Version, 0, 4)
	for i := range marks { // these are hot, and meanwhile the entry's bucket arrives
		records = append(records, &marks[i].Record)
	}
	return s.c.engine.Hit(append(records, &entry.Record))
}

func (s storage) Prefetch(hash uint32) { s.c.engine.Prefetch(hash) }

func (s storage) Set(ctx context.Context, key string, value []byte, terms backend.Terms) error {
	w := backend.PutBytes(value, terms)
	return s.write(ctx, key, &w, nil)
}

func (s storage) Delete(ctx context.Context, key string) (bool, error) {
	return s.remove(ctx, key, nil)
}

func (s storage) remove(ctx context.Context, key string, unchanged *write.Watch) (bool, error) {
	return s.c.engine.Delete(ctx, key, unchanged)
}

// write returns ErrChanged if unchanged, which may be nil, has seen a write.
func (s storage) write(ctx context.Context, key string, w *backend.Write, unchanged *write.Watch) error {
	switch w.Action {
	case backend.Keep:
		return nil
	case backend.Remove:
		_, err := s.remove(ctx, key, unchanged)
		return err
	}
	it := s.itemOf(key, w, unchanged)
	return s.c.engine.Set(ctx, key, it.Value, it.Type, it.Terms)
}

// itemOf returns a Put as the engine takes it.
func (s storage) itemOf(key string, w *backend.Write, unchanged *write.Watch) write.Item {
	it := write.Item{Key: key, Value: w.Value, Type: w.Type, Terms: s.c.terms(optionOf(w.Terms))}
	it.Terms.Unchanged = unchanged
	if w.Missing {
		it.Type = entry.TypeAbsent
	}
	return it
}

// optionOf undoes [Resolve].
func optionOf(t backend.Terms) (o SetOption) {
	switch {
	case t.TTL != 0:
		o = WithTTL(t.TTL)
	case t.HasDeadline:
		o = WithDeadline(t.Deadline)
	case t.KeepTTL:
		o = KeepTTL()
	}
	if t.IfAbsent {
		o.kind |= setIfAbsent
	}
	if t.IfPresent {
		o.kind |= setIfPresent
	}
	return o
}

func termsOf(opts []SetOption) (backend.Terms, error) {
	terms, err := Resolve(opts...)
	return backend.Terms(terms), err
}

func (s storage) Update(ctx context.Context, key string, decide func(backend.Item) (backend.Write, error)) error {
	if err := entry.CheckKey(key); err != nil {
		return err
	}
	if err := s.c.writable(); err != nil {
		return err
	}
	for {
		if again, err := s.tryUpdate(ctx, key, decide); !again {
			return err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
}

func (s storage) tryUpdate(ctx context.Context, key string, decide func(backend.Item) (backend.Write, error)) (again bool, err error) {
	watch, err := s.watch(key, false)
	if err != nil {
		return false, err
	}
	defer watch.Close()
	var it backend.Item
	if err := s.read(ctx, key, lookup.Uncounted, details{}, &it); err != nil {
		return false, err
	}
	w, err := decide(it)
	if err != nil {
		return false, err
	}
	// The watch does not see eviction or expiry, so the write asks that the key is still there, or still is not.
	w.Terms.IfPresent = it.Found && !it.Missing
	w.Terms.IfAbsent = !w.Terms.IfPresent
	err = s.write(ctx, key, &w, watch)
	return isOverruled(err), err
}

func (s storage) Change(ctx context.Context, key string, decide func() backend.Write) error {
	for {
		watch, err := s.watch(key, false)
		if err != nil {
			return err
		}
		w := decide()
		err = s.write(ctx, key, &w, watch)
		watch.Close()
		if !errors.Is(err, ErrChanged) {
			return err
		}
	}
}

// watch starts to watch a key for writes and, if asked, for changes of its deadline.
func (s storage) watch(key string, deadline bool) (*write.Watch, error) {
	return s.c.engine.Watch(key, deadline)
}

// isOverruled reports whether a write failed only because its key had changed.
func isOverruled(err error) bool {
	return errors.Is(err, ErrChanged) || errors.Is(err, ErrExists) || errors.Is(err, ErrNotFound)
}

// roomForMisses returns how many remembered misses the cache has, and how many bytes they may take.
func (s storage) roomForMisses() (count int, limit int64) {
	return s.c.engine.Markers(), s.c.engine.Settings().MaxMemory / backend.MissingShare
}

func (s storage) Keys(ctx context.Context, prefix string, fn func(key string) error) error {
	var stopped error
	err := s.c.engine.WalkInfos(prefix, false, func(info *lookup.Info) bool {
		stopped = ctx.Err()
		if stopped == nil {
			stopped = fn(info.Key)
		}
		return stopped == nil
	})
	return errors.Join(stopped, err)
}
