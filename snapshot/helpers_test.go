package snapshot_test

import (
	"maps"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/store"
	"github.com/thermos-cache/thermos/internal/storetest"
	"github.com/thermos-cache/thermos/internal/testkit"
	"github.com/thermos-cache/thermos/snapshot"
)

var must = testkit.Must

// replayedField is the lru field of an entry that is known only from the log. The others have 0.
const replayedField = 1

type policy struct {
	state   []byte
	table   []uint32
	damaged []segment.Fault
}

func (p *policy) Restore(state []byte, words int) []uint32 {
	p.state, p.table = state, make([]uint32, words)
	return p.table
}

func (p *policy) Table() []uint32                   { return p.table }
func (p *policy) Damaged(f segment.Fault)           { p.damaged = append(p.damaged, f) }
func (*policy) Recovered(segment.Class, int) uint32 { return replayedField }
func (*policy) Rewritten(field uint32) uint32       { return field }

// A run is one owner of a folder, with a map of what that should hold.
type run struct {
	*store.Store
	snapshot.Result
	policy
	t     *testing.T
	disk  *storetest.Disk
	model map[string]string
	keys  int // that its changes are among
}

func firstRun(t *testing.T, keys int) *run {
	return (&run{t: t, model: map[string]string{}, keys: keys}).openAt(testkit.ScratchDir(t))
}

func (r *run) path() string { return r.Arena().Dir.Path }

// restart kills the run, lets between change its folder, and returns the next.
func (r *run) restart(between ...func()) *run {
	storetest.Kill(r.Store)
	for _, fn := range between {
		fn()
	}
	return r.openAt(r.path())
}

func (r *run) openAt(path string) *run {
	t := r.t
	t.Helper()
	next := &run{t: t, disk: new(storetest.Disk), model: maps.Clone(r.model), keys: r.keys}
	a, rc := storetest.Begin(t, next.disk.At(path), nil)
	source, err := snapshot.OpenSource(a.Dir)
	must(t, err)
	defer source.Close()
	next.Store = storetest.New(t, a)
	recovering := next.Recover()
	next.Result, err = snapshot.Recover(recovering, rc, source, &next.policy)
	must(t, err)
	storetest.Settle(t, a, rc)
	storetest.SetLimit(a, 64<<20)
	if !recovering.Index().Holds(r.keys) {
		must(t, recovering.Resize(recovering.Index(), index.SizeFor(r.keys)))
	}
	recovering.End()
	must(t, a.Syncer.Sync())
	return next
}

func (r *run) set(key, value string) {
	storetest.Put(r.t, r.Store, key, value, entry.TagOf(entry.TypeBytes, entry.EncodingRaw), entry.Replaced)
	r.model[key] = value
}

func (r *run) remove(key string) {
	storetest.Remove(r.t, r.Store, key, entry.Deleted)
	delete(r.model, key)
}

func (r *run) fill() {
	for i := range r.keys {
		r.set(testkit.KeyOf(i), "first")
	}
}

// change makes so many random writes.
func (r *run) change(rng *rand.Rand, n int) {
	for range n {
		if key := testkit.KeyOf(rng.IntN(r.keys)); r.model[key] != "" && rng.IntN(3) == 0 {
			r.remove(key)
		} else {
			r.set(key, string(testkit.ValueOf(rng.Int(), 8+rng.IntN(50))))
		}
	}
}

func (r *run) saver() *snapshot.Saver {
	return &snapshot.Saver{
		Store: r.Store, State: func() []byte { return r.state }, Table: r.Table, Sync: r.Arena().Syncer.Sync,
		Stop: func() error { return nil }, MaxBytes: math.MaxInt64,
	}
}

func (r *run) save() {
	r.t.Helper()
	saved, err := r.saver().Save(r.Checkpoint)
	must(r.t, err)
	r.Checkpoint = saved
}

// verify compares the entries and their counts with the map, and returns the number that are known only from the log.
func (r *run) verify() (replayed int) {
	r.t.Helper()
	must(r.t, r.PrepareAll())
	want := store.Counts{Entries: len(r.model), Keys: len(r.model)}
	for key, value := range r.model {
		var got string
		storetest.WithEntry(r.t, r.Store, key, func(_ store.Tx, e *store.Entry) need.Need {
			if e.Record.Found() {
				got = string(e.Record.Value())
				want.Live += int64(e.Footprint())
				replayed += int(e.Slot.Header().LRU())
			}
			return nil
		})
		if got != value {
			r.t.Fatalf("%s is %q, want %q", key, got, value)
		}
	}
	if got := r.Counts(); got != want {
		r.t.Fatalf("the counts are %+v, want %+v", got, want)
	}
	return replayed
}
