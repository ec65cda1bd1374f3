package thermos

import (
	"context"
	"errors"
	"io"
	"strings"
	"sync/atomic"

	"github.com/thermos-cache/thermos/expire"
	"github.com/thermos-cache/thermos/internal/engine"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/lookup"
	"github.com/thermos-cache/thermos/internal/record"
	"github.com/thermos-cache/thermos/internal/write"
)

// A recordedEngine is the engine, with each call that reads or writes a key told to [Cache.Record].
// Without a recording, that costs a call one load.
type recordedEngine struct {
	*engine.Engine
	recorder      atomic.Pointer[record.Recorder]
	compressAbove int64
}

// sampling returns the recorder if there is one and the key is in its sample. The most
// frequent calls spell it out, since it is not inlined.
func (e *recordedEngine) sampling(key string) *record.Recorder {
	r := e.recorder.Load()
	if r == nil || e.Hash(key) > r.Limit() {
		return nil
	}
	return r
}

func (e *recordedEngine) Get(ctx context.Context, dst []byte, key string, mode lookup.Mode, got *lookup.Attrs) ([]byte, error) {
	out, err := e.Engine.Get(ctx, dst, key, mode, got)
	if r := e.recorder.Load(); r != nil && uint32(got.Hash) <= r.Limit() {
		e.addGet(r, key, len(out)-len(dst), mode, got, err)
	}
	return out, err
}

func (e *recordedEngine) GetVersion(ctx context.Context, dst []byte, key string, mode lookup.Mode, got *lookup.Attrs) ([]byte, lookup.Version, error) {
	out, version, err := e.Engine.GetVersion(ctx, dst, key, mode, got)
	if r := e.recorder.Load(); r != nil && uint32(got.Hash) <= r.Limit() {
		e.addGet(r, key, len(out)-len(dst), mode, got, err)
	}
	return out, version, err
}

// samples reports whether a version is of a key in the sample.
func (e *recordedEngine) samples(v *lookup.Version) bool {
	r := e.recorder.Load()
	return r != nil && v.Hash <= r.Limit()
}

func (e *recordedEngine) GetMany(ctx context.Context, keys []string, fn func(i int, value []byte)) error {
	if e.recorder.Load() == nil {
		return e.Engine.GetMany(ctx, keys, fn)
	}
	next := 0
	missUpTo := func(end int) {
		for ; next < end; next++ {
			e.noteRead(keys[next], 0, ErrNotFound)
		}
	}
	err := e.Engine.GetMany(ctx, keys, func(i int, value []byte) {
		missUpTo(i)
		next = i + 1
		e.noteRead(keys[i], int64(len(value)), nil)
		fn(i, value)
	})
	if err == nil {
		missUpTo(len(keys))
	}
	return err
}

func (e *recordedEngine) View(key string, fn func(value []byte) error) error {
	if e.sampling(key) == nil {
		return e.Engine.View(key, fn)
	}
	hit := false
	err := e.Engine.View(key, func(value []byte) error {
		hit = true
		e.noteRead(key, int64(len(value)), nil)
		return fn(value)
	})
	if !hit {
		e.noteRead(key, 0, err)
	}
	return err
}

func (e *recordedEngine) OpenValue(key string) (*lookup.Value, error) {
	value, err := e.Engine.OpenValue(key)
	if err != nil {
		e.noteRead(key, 0, err)
		return nil, err
	}
	e.noteRead(key, value.Size(), nil)
	return value, nil
}

func (e *recordedEngine) Touch(key string) (bool, error) {
	found, err := e.Engine.Touch(key)
	if err == nil {
		e.note(key, record.Call{Op: record.Touch, Hit: found})
	}
	return found, err
}

func (e *recordedEngine) Set(ctx context.Context, key string, value []byte, t entry.Type, terms write.Terms) error {
	err := e.Engine.Set(ctx, key, value, t, terms)
	if r := e.recorder.Load(); r != nil && e.Hash(key) <= r.Limit() {
		e.noteWrite(key, int64(len(value)), terms, err)
	}
	return err
}

func (e *recordedEngine) SetFrom(ctx context.Context, key string, r io.Reader, t entry.Type, terms write.Terms) (int64, error) {
	n, err := e.Engine.SetFrom(ctx, key, r, t, terms)
	e.noteWrite(key, n, terms, err)
	return n, err
}

// SetMany makes single writes while there is a recording and a condition, since it must know which took effect.
func (e *recordedEngine) SetMany(ctx context.Context, n int, item func(i int) write.Item) (done int, err error) {
	if e.recorder.Load() == nil || n == 0 {
		return e.Engine.SetMany(ctx, n, item)
	}
	if terms := item(0).Terms; !terms.IfAbsent && !terms.IfPresent {
		done, err = e.Engine.SetMany(ctx, n, item)
		for i := range done {
			it := item(i)
			e.noteWrite(it.Key, int64(len(it.Value)), it.Terms, nil)
		}
		return done, err
	}
	for i := range n {
		it := item(i)
		err := e.Set(ctx, it.Key, it.Value, it.Type, it.Terms)
		if err != nil && !errors.Is(err, ErrExists) && !errors.Is(err, ErrNotFound) {
			return i, err
		}
	}
	return n, nil
}

func (e *recordedEngine) Incr(key string, delta int64, fresh expire.Deadline) (int64, error) {
	const counterSize = 4 // about
	sum, err := e.Engine.Incr(key, delta, fresh)
	e.noteWrite(key, counterSize, write.Terms{Deadline: fresh, KeepDeadline: true}, err)
	return sum, err
}

func (e *recordedEngine) SetDeadline(key string, deadline expire.Deadline, cond expire.Cond) (bool, error) {
	changed, err := e.Engine.SetDeadline(key, deadline, cond)
	if err == nil && (changed || cond == 0) {
		e.note(key, record.Call{Op: record.Expire, Hit: changed, Deadline: int64(deadline)})
	}
	return changed, err
}

func (e *recordedEngine) Delete(ctx context.Context, key string, unchanged *write.Watch) (bool, error) {
	deleted, err := e.Engine.Delete(ctx, key, unchanged)
	if err == nil {
		e.note(key, record.Call{Op: record.Delete, Hit: deleted})
	}
	return deleted, err
}

// DeletePrefix tells of the sampled keys that are there, and of whole families, of which a larger cache would hold more.
func (e *recordedEngine) DeletePrefix(prefix string) (int, error) {
	if r := e.recorder.Load(); r != nil {
		r.ClearFamilies(prefix, e.Now())
		_ = e.sampledEntries(r, func(entry record.Entry) { // the deletion meets the same error
			if strings.HasPrefix(entry.Key, prefix) {
				e.note(entry.Key, record.Call{Op: record.Delete, Hit: true})
			}
		})
	}
	return e.Engine.DeletePrefix(prefix)
}

func (e *recordedEngine) Clear() error {
	err := e.Engine.Clear()
	if r := e.recorder.Load(); r != nil && err == nil {
		r.Add("", record.Call{Op: record.Clear, Now: e.Now()})
	}
	return err
}
