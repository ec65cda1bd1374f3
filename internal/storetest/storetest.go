// Package storetest opens arenas and stores for the tests of the layers below the engine.
package storetest

import (
	"testing"

	"github.com/thermos-cache/thermos/arena"
	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/store"
	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/internal/testkit"
)

// Empty returns a store with no engine over it, which is closed at clean-up.
func Empty(t testing.TB) *store.Store {
	t.Helper()
	return New(t, Arena(t, &disk.Dir{Path: testkit.ScratchDir(t)}, nil))
}

// New returns an empty store over an arena, which is closed at clean-up.
func New(t testing.TB, a *arena.Arena) *store.Store {
	t.Helper()
	s, err := store.New(a)
	testkit.Must(t, err)
	t.Cleanup(func() {
		if s.Shut() {
			s.Close()
		}
	})
	return s
}

// Kill closes a store and its arena, and writes nothing.
func Kill(s *store.Store) {
	s.Shut()
	s.Close()
	s.Arena().Close()
}

// Do runs attempts on the first writer until one needs nothing. Nobody makes room for them.
func Do(t testing.TB, s *store.Store, attempt func(*store.Writer) need.Need) {
	t.Helper()
	for w := s.Writer(0); ; {
		w.Lock()
		n := attempt(w)
		w.Unlock()
		if n == nil {
			return
		}
		testkit.Must(t, s.Meet(t.Context(), n))
	}
}

// WithEntry is Do in a transaction on a key. The entry has no record if the key is absent.
func WithEntry(t testing.TB, s *store.Store, key string, attempt func(store.Tx, *store.Entry) need.Need) {
	t.Helper()
	Do(t, s, func(w *store.Writer) need.Need {
		const room = 1 << 10 // for what the attempt appends
		if n := w.Log(segment.Main).Provide(room, 0); n != nil {
			return n
		}
		return w.With(s.Key(key).Hash, func(tx store.Tx) need.Need {
			var e store.Entry
			if n := tx.Find(s.Key(key), key, &e, true); n != nil {
				return n
			}
			return attempt(tx, &e)
		})
	})
}

// Put stores a short value. An entry that it replaces leaves for the cause.
func Put(t testing.TB, s *store.Store, key, value string, tag entry.Tag, cause entry.Cause) {
	t.Helper()
	k := s.Key(key)
	WithEntry(t, s, key, func(tx store.Tx, old *store.Entry) need.Need {
		draft := segment.Draft{Flags: segment.Entry | k.Flags, Tag: uint8(tag), Key: k.ID, Value: []byte(value)}
		if old.Record.Found() {
			tx.Overwrite(key, old, cause, &draft, 0)
		} else {
			tx.Insert(k.Hash, &draft, segment.Main, 0)
		}
		return nil
	})
}

// Remove takes an entry out for a cause, with a tombstone.
func Remove(t testing.TB, s *store.Store, key string, cause entry.Cause) {
	t.Helper()
	WithEntry(t, s, key, func(tx store.Tx, e *store.Entry) need.Need { return tx.RemoveLogged(e, cause, 0) })
}
