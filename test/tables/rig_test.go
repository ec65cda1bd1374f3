// Package tables holds the one suite that every backend of a Table must pass.
package tables

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/fleet"
	"github.com/thermos-cache/thermos/internal/backend"
	"github.com/thermos-cache/thermos/internal/redisproc"
	"github.com/thermos-cache/thermos/internal/table"
	"github.com/thermos-cache/thermos/internal/testkit"
	"github.com/thermos-cache/thermos/share"
)

var (
	must    = testkit.Must
	wantErr = testkit.WantErr
)

func errOnly[T any](_ T, err error) error { return err }

// A rig is one cache as two processes see it.
type rig struct {
	*testing.T
	kind    string
	a, b    thermos.Backend
	settle  func()                   // returns when each has seen the other's writes
	stored  func() map[string][]byte // the tables' keys and values, as the backend has them
	restart func()                   // replaces a and b
}

var rigs = map[string]func(*rig, thermos.Options){"cache": (*rig).openCache, "share": (*rig).openShared, "fleet": (*rig).openFleet}

// onEach runs a test on every backend.
func onEach(t *testing.T, opts thermos.Options, test func(*rig)) {
	t.Parallel()
	opts.MaxMemory = cmp.Or(opts.MaxMemory, 4<<20)
	for kind, open := range rigs {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			r := &rig{T: t, kind: kind, settle: func() {}}
			open(r, opts)
			test(r)
		})
	}
}

func (r *rig) closing(c interface{ Close() error }) { r.Cleanup(func() { must(r, c.Close()) }) }

func (r *rig) storedIn(store backend.Store) map[string][]byte {
	all := map[string][]byte{}
	must(r, store.Keys(r.Context(), table.KeyPrefix, func(key string) error {
		var it [1]backend.Item
		err := store.Read(r.Context(), backend.Query{Keys: []string{key}, Mode: backend.Peek}, it[:])
		if it[0].Found {
			all[key] = it[0].Value
		}
		return err
	}))
	return all
}

func (r *rig) openCache(opts thermos.Options) {
	dir := testkit.ScratchDir(r)
	var c *thermos.Cache
	r.restart = func() {
		if c != nil {
			must(r, c.Close())
		}
		var err error
		c, err = thermos.Open(dir, opts)
		must(r, err)
		r.closing(c)
		r.a, r.b = c, c
	}
	r.restart()
	r.stored = func() map[string][]byte { return r.storedIn(c.Storage()) }
}

// openShared makes a and b guests.
func (r *rig) openShared(opts thermos.Options) {
	testkit.NeedUnixSockets(r)
	dir := testkit.ScratchDir(r)
	var all [3]*share.Cache
	r.restart = func() {
		for i := len(all) - 1; i >= 0 && all[i] != nil; i-- {
			must(r, all[i].Close())
		}
		for i := range all {
			var err error
			all[i], err = share.Open(dir, opts)
			must(r, err)
			r.closing(all[i])
		}
		r.a, r.b = all[1], all[2]
	}
	r.restart()
	r.stored = func() map[string][]byte { return r.storedIn(all[0].Storage()) }
}

func (r *rig) openFleet(opts thermos.Options) {
	client := redis.NewClient(&redis.Options{Addr: redisproc.StartFor(r).Addr})
	r.closing(client)
	dirs := [2]string{testkit.ScratchDir(r), testkit.ScratchDir(r)}
	var locals [2]*thermos.Cache
	var nodes [2]*fleet.Cache
	r.restart = func() {
		for i, dir := range dirs {
			if locals[i] != nil {
				must(r, locals[i].Close())
			}
			var err error
			locals[i], err = thermos.Open(dir, opts)
			must(r, err)
			r.closing(locals[i])
			nodes[i], err = fleet.New(r.Context(), locals[i], client, fleet.Options{MaxStaleness: time.Minute, Timeout: time.Minute, LoadTimeout: opts.LoadTimeout})
			must(r, err)
		}
		r.a, r.b = nodes[0], nodes[1]
	}
	r.restart()
	var beats int
	r.settle = func() { // the log is in order, so a node that has seen the last change has seen all
		beats++
		for i, n := range nodes {
			beat := fmt.Sprint(beats, i)
			_, _ = nodes[1-i].Get(r.Context(), "beat") // for the copy that the change is to remove
			must(r, n.Set(r.Context(), "beat", []byte(beat)))
			r.eventually("the other node has caught up", func() bool {
				got, _ := nodes[1-i].Get(r.Context(), "beat")
				return string(got) == beat
			})
		}
	}
	must(r, nodes[0].Set(r.Context(), "beat", nil))
	r.stored = func() map[string][]byte {
		const prefix = "thermos:{:0}:k:"
		all := map[string][]byte{}
		keys, err := client.Keys(r.Context(), prefix+table.KeyPrefix+"*").Result()
		must(r, err)
		for _, key := range keys {
			if value, _ := client.Get(r.Context(), key).Bytes(); len(value) >= 2 && value[0] == 'V' {
				all[strings.TrimPrefix(key, prefix)] = value[2:]
			}
		}
		return all
	}
}

func (r *rig) eventually(what string, holds func() bool) {
	r.Helper()
	for began := time.Now(); !holds(); time.Sleep(time.Millisecond + time.Since(began)/8) {
		if time.Since(began) > 30*time.Second {
			r.Fatalf("it never came true that %s", what)
		}
	}
}

// storedKeys returns the backend's keys of one kind.
func (r *rig) storedKeys(kind table.KeyKind) (keys []string) {
	for key := range r.stored() {
		if stored, _ := table.ParseKey(key); stored.Kind == kind {
			keys = append(keys, key)
		}
	}
	return keys
}

type row struct {
	ID      int
	Group   string
	Edition int64
}

type (
	rows    = thermos.Table[int, row]
	options = thermos.TableOptions[int, row]
)

func byGroup(_ int, v row) []string { return strings.Fields(v.Group) }

func newTable[K thermos.Key, V any](r *rig, b thermos.Backend, name string, opts thermos.TableOptions[K, V]) *thermos.Table[K, V] {
	r.Helper()
	t, err := thermos.NewTable(b, name, opts)
	must(r, err)
	return t
}

// pair returns one table in both processes.
func pair[K thermos.Key, V any](r *rig, opts thermos.TableOptions[K, V]) (a, b *thermos.Table[K, V]) {
	r.Helper()
	return newTable(r, r.a, "rows", opts), newTable(r, r.b, "rows", opts)
}

func wantValue[K thermos.Key, V any](r *rig, t *thermos.Table[K, V], key K, want V) {
	r.Helper()
	if got, err := t.Get(r.Context(), key); err != nil || !reflect.DeepEqual(got, want) {
		r.Fatalf("Get(%v) = %.100v, %v; want %.100v", key, fmt.Sprint(got), err, fmt.Sprint(want))
	}
}

func wantMiss[K thermos.Key, V any](r *rig, t *thermos.Table[K, V], key K) {
	r.Helper()
	if got, err := t.Get(r.Context(), key); !errors.Is(err, thermos.ErrNotFound) {
		r.Fatalf("Get(%v) = %.100v, %v; want a miss", key, fmt.Sprint(got), err)
	}
}

func equal[T comparable](r *rig, what string, got, want T) {
	r.Helper()
	if got != want {
		r.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}

// A source has a row for each key that is not negative. Each is in the group "g", and of the present edition.
type source struct {
	edition atomic.Int64
	calls   atomic.Int64
	gate    atomic.Pointer[gate] // for the next call
}

type gate struct{ entered, opened chan struct{} }

func (s *source) load(_ context.Context, id int) (row, error) {
	s.calls.Add(1)
	v := row{id, "g", s.edition.Load()}
	if g := s.gate.Swap(nil); g != nil {
		close(g.entered)
		<-g.opened
	}
	if id < 0 {
		return row{}, thermos.ErrNotFound
	}
	return v, nil
}

// hold makes the next call wait, once it has read its row.
func (s *source) hold() *gate {
	g := &gate{make(chan struct{}), make(chan struct{})}
	s.gate.Store(g)
	return g
}

// begin returns when a Get is inside the source. finish lets it end, and returns its result.
func (s *source) begin(r *rig, t *rows, id int) (finish func() (row, error)) {
	g := s.hold()
	var v row
	var err error
	var call sync.WaitGroup
	call.Go(func() { v, err = t.Get(r.Context(), id) })
	<-g.entered
	return func() (row, error) {
		close(g.opened)
		call.Wait()
		return v, err
	}
}
