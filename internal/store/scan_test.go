package store_test

import (
	"slices"
	"testing"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/store"
	"github.com/thermos-cache/thermos/internal/storetest"
	"github.com/thermos-cache/thermos/internal/testkit"
)

// unskipped returns the entries that SkipDead leaves of all segments, each as its key and value.
func unskipped(t *testing.T, s *store.Store) (left []string) {
	storetest.Do(t, s, func(w *store.Writer) need.Need {
		for seg := range s.Arena().All {
			records, _, _ := s.Scan(make([]store.Scanned, 0, 1000), seg, segment.HeaderSize, seg.Size(), false)
			for _, m := range w.SkipDead(seg, records) {
				if m.Keyed() {
					left = append(left, string(m.Record.Key())+string(m.Record.Value()))
				}
			}
		}
		return nil
	})
	slices.Sort(left)
	return left
}

func TestOnlyDeadRecordsAreSkippedAtEachStepOfAResize(t *testing.T) {
	const keys = 300
	s := storetest.Empty(t)
	var live []string
	for i := range keys {
		key := testkit.KeyOf(i)
		storetest.Put(t, s, key, "old", plain, entry.Replaced)
		switch i % 3 {
		case 0:
			live = append(live, key+"old")
		case 1:
			storetest.Put(t, s, key, "new", plain, entry.Replaced)
			live = append(live, key+"new")
		default:
			storetest.Remove(t, s, key, entry.Deleted)
		}
	}
	slices.Sort(live)
	table, _ := s.Tables()
	testkit.Must(t, table.Resize(4*table.Size()))
	for done := false; !done; {
		done = table.Moved() == index.End
		if got := unskipped(t, s); !slices.Equal(got, live) {
			t.Fatalf("with the resize at %#x, %d records are left, want the %d live ones", table.Moved(), len(got), len(live))
		}
		storetest.Do(t, s, func(w *store.Writer) need.Need { return w.StepResize(table, keys) })
	}
}
