package store_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/store"
	"github.com/thermos-cache/thermos/internal/storetest"
	"github.com/thermos-cache/thermos/internal/testkit"
)

var plain = entry.TagOf(entry.TypeBytes, entry.EncodingRaw)

func TestEachCauseIsCountedAndMarkersAreKeptFromTheHook(t *testing.T) {
	s := storetest.Empty(t)
	var heard []string
	x := s.LockAll()
	x.SetHooks(store.Hooks{Removed: func(key string, cause entry.Cause) { heard = append(heard, fmt.Sprint(key, cause)) }})
	x.Unlock()
	for range 2 {
		storetest.Put(t, s, "a", "1", plain, entry.Replaced)
		storetest.Put(t, s, "marker", "", entry.MarkerTag, entry.Replaced)
		storetest.Put(t, s, "b", "2", plain, entry.Expired)
	}
	w := s.Writer(0)
	storetest.Remove(t, s, "marker", entry.Damaged)
	storetest.Remove(t, s, "a", entry.Evicted)
	if !w.Pressed() {
		t.Error("an eviction does not count as pressure")
	}
	storetest.Remove(t, s, "b", entry.Deleted)
	if w.Pressed() {
		t.Error("the pressure outlasts a deletion")
	}
	want := []string{fmt.Sprint("a", entry.Replaced), fmt.Sprint("b", entry.Expired), fmt.Sprint("a", entry.Evicted), fmt.Sprint("b", entry.Deleted)}
	if told := w.TakeTold(); !slices.Equal(heard, want) || told != len(want) {
		t.Errorf("heard %v, and counted %d", heard, told)
	}
	if c := s.Counters(); c.Evicted.Load() != 1 || c.Expired.Load() != 1 || c.Damaged.Load() != 1 {
		t.Errorf("%d evicted, %d expired, %d damaged", c.Evicted.Load(), c.Expired.Load(), c.Damaged.Load())
	}
}

func TestCountsFollowTheEntries(t *testing.T) {
	s, rng := storetest.Empty(t), testkit.Seeded(t, 0)
	model := map[string]string{}
	for i := range 2000 {
		key := testkit.KeyOf(rng.IntN(20))
		if _, stored := model[key]; stored && rng.IntN(3) == 0 {
			storetest.Remove(t, s, key, entry.Deleted)
			delete(model, key)
		} else {
			model[key] = string(testkit.ValueOf(i, rng.IntN(100)))
			storetest.Put(t, s, key, model[key], plain, entry.Replaced)
		}
	}
	want := store.Counts{Entries: len(model), Keys: len(model)}
	for key, value := range model {
		storetest.WithEntry(t, s, key, func(_ store.Tx, e *store.Entry) need.Need {
			if string(e.Record.Value()) != value {
				t.Errorf("%s is %q, want %q", key, e.Record.Value(), value)
			}
			want.Live += int64(e.Footprint())
			return nil
		})
	}
	if got := s.Counts(); got != want {
		t.Errorf("the counts are %+v, want %+v", got, want)
	}
}
