package thermos

import (
	"context"
	"errors"
	"slices"

	"github.com/thermos-cache/thermos/internal/backend"
	"github.com/thermos-cache/thermos/internal/load"
	"github.com/thermos-cache/thermos/internal/lookup"
	"github.com/thermos-cache/thermos/internal/write"
)

// GetOrLoad returns the value under key. On a miss it calls load and stores the
// result, once for any number of concurrent callers, who each get their own copy.
//
//   - A caller whose context ends returns at once, and the load goes on. load gets the first
//     caller's context values, in a context that ends at Close or after [Options.LoadTimeout].
//   - Without a LoadTimeout, a load that is a minute old is taken to hang: the next caller
//     starts another. Its context ends once nobody waits for it. So does that of the longest
//     left, when nobody waits for more than 256 loads.
//   - An error of load goes to every waiting caller and is not stored. So does a
//     panic, as [ErrLoadPanicked].
//   - A Set or Delete of the key during the load wins. Those who were waiting get
//     the loaded value, and it is not stored.
//   - A value that cannot be encoded or stored is still returned. That is logged, and counted
//     in [Stats.LoadsNotStored].
//   - A loader that asks for its own key, directly or through other loaders, gets
//     [ErrLoadCycle], provided that each passes on the context that it was given.
func (c *Cache) GetOrLoad(ctx context.Context, key string, load func(context.Context) ([]byte, error), opts ...SetOption) ([]byte, error) {
	bytes := Typed[[]byte]{storage{c}, &bytesAsTheyAre}
	return bytes.GetOrLoad(ctx, key, load, opts...)
}

// LoadFailure marks an error of a load as a failure, even if it wraps [ErrNotFound]. Return it when
// a load needs another key and that one is missing; otherwise the load's own key is
// taken not to exist, and may be remembered so. The result matches all else that err does.
// It is nil for nil.
func LoadFailure(err error) error { return load.Failure(err) }

func (s storage) Load(ctx context.Context, r *backend.Request) ([]backend.Outcome, error) {
	s.c.engine.noteUseless(r.Wants)
	return s.c.loads.Do(ctx, r, s)
}

// Watch implements load.Place. Expire and Persist win over a refresh too.
func (s storage) Watch(key string, r *backend.Request) (load.Watch, error) {
	return s.watch(key, r.Ahead > 0)
}

// Fill implements load.Place.
func (s storage) Fill(ctx context.Context, j *load.Job, calls []*load.Call) {
	guard := j.Guard
	if guard == nil {
		guard = func(step func()) { step() }
	}
	var needed []*load.Call
	for _, c := range calls {
		var it backend.Item
		var err error
		guard(func() { err = s.read(ctx, c.Key, lookup.Peek, details{timeLeft: j.Ahead > 0}, &it) })
		switch {
		case err != nil:
			c.Result.Err = err
		case j.Needs(c.Want, &it):
			needed = append(needed, c)
		default:
			c.Cached(it)
		}
	}
	if !j.Ask(needed) {
		return
	}
	var values []*load.Call
	for _, c := range needed {
		if w := &c.Result.Write; len(needed) > 1 && w.Action == backend.Put && !w.Missing && len(w.Value) <= largestBatched {
			values = append(values, c)
		} else {
			guard(func() { s.keep(ctx, c) })
		}
	}
	for batch := range slices.Chunk(values, longestBatch) {
		guard(func() { s.keepMany(ctx, batch) })
	}
}

// These bound what is stored under one guard, since transactions wait for it.
const (
	longestBatch   = 128     // values
	largestBatched = 4 << 10 // bytes of one
)

// keepMany is keep for results that are values. One that fails does not stop the others.
func (s storage) keepMany(ctx context.Context, values []*load.Call) {
	for len(values) > 0 {
		done, err := s.c.engine.SetMany(ctx, len(values), func(i int) write.Item {
			c := values[i]
			return s.itemOf(c.Key, &c.Result.Write, c.Watch.(*write.Watch))
		})
		if done == len(values) {
			return
		}
		noteNotStored(values[done], err)
		values = values[done+1:]
	}
}

// keep stores a load's result, unless its key has been written since the load began.
func (s storage) keep(ctx context.Context, c *load.Call) {
	w := c.Result.Write
	if w.Action == backend.Put && w.Missing && !s.admitsMiss(c.Key, w.Value) {
		w.Action = backend.Remove // whatever the key holds is outdated
	}
	noteNotStored(c, s.write(ctx, c.Key, &w, c.Watch.(*write.Watch)))
}

// noteNotStored passes over a result that has lost to another write, or to Close.
func noteNotStored(c *load.Call, err error) {
	if err != nil && !isOverruled(err) && !errors.Is(err, ErrClosed) {
		c.NotStored(err)
	}
}

// admitsMiss takes the remembered misses that there are to be as large as this one. The count
// holds across restarts and processes, and a miss with a long key is the first to be refused.
func (s storage) admitsMiss(key string, value []byte) bool {
	const longestKey = 1 << 10
	count, limit := s.roomForMisses()
	return len(key) <= longestKey && int64(count+1)*backend.MissingCost(key, value) <= limit
}
