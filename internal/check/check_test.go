package check_test

import (
	"strings"
	"testing"

	"github.com/thermos-cache/thermos/arena/meta"
	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/recovery"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/evict"
	"github.com/thermos-cache/thermos/internal/check"
	"github.com/thermos-cache/thermos/internal/store"
	"github.com/thermos-cache/thermos/internal/storetest"
	"github.com/thermos-cache/thermos/internal/testkit"
	"github.com/thermos-cache/thermos/internal/writetest"
)

func TestEachKindOfFaultIsFoundAndNoEntryIsDropped(t *testing.T) {
	large := testkit.ValueOf(-1, 50<<10)
	for reason, spoil := range map[string]func(*testing.T, *writetest.Parts){
		"":                             func(*testing.T, *writetest.Parts) {},
		"records fail their checksums": func(_ *testing.T, p *writetest.Parts) { p.Damage(testkit.ValueOf(7, 100)) },
		"a damaged or missing chunk":   func(_ *testing.T, p *writetest.Parts) { p.Damage(large[:16]) },
		"the metadata is missing or damaged": func(t *testing.T, p *writetest.Parts) {
			storetest.Overwrite(t, p.Store.Arena().Dir.Path, meta.Names[0], 20, []byte("damage"))
		},
		"the checkpoint is unusable": func(t *testing.T, p *writetest.Parts) {
			testkit.WriteFolder(t, p.Store.Arena().Dir.Path, map[string][]byte{recovery.CheckpointName: large})
		},
		"a chunk belongs to no value": func(t *testing.T, p *writetest.Parts) {
			storetest.WithEntry(t, p.Store, "large", func(tx store.Tx, e *store.Entry) need.Need {
				tx.Unlink(e)
				return nil
			})
		},
		"has two entries": func(t *testing.T, p *writetest.Parts) {
			storetest.WithEntry(t, p.Store, testkit.KeyOf(7), func(tx store.Tx, e *store.Entry) need.Need {
				tx.Insert(e.Slot.Hash(), &segment.Draft{Flags: segment.Entry, Key: testkit.KeyOf(7)}, segment.Main, 0)
				return nil
			})
		},
		"the cache counts": func(_ *testing.T, p *writetest.Parts) {
			x := p.Store.LockAll()
			defer x.Unlock()
			x.Adopt(store.Counts{Entries: 1, Keys: 1})
		},
	} {
		t.Run(reason, func(t *testing.T) {
			p := writetest.New(t, evict.AllKeysLRU)
			p.Fill(0, 100, 100, p.For(1000))
			testkit.Must(t, p.Set("large", large, p.For(1000)))
			spoil(t, p)
			before := p.Store.Counts()
			k := check.Checker{Store: p.Store, Reader: p.Reader, NoOrphans: true, Spotless: func() bool { return true }}
			testkit.Must(t, k.Run())
			found := ""
			for _, f := range k.Faults() {
				found += f.String() + "\n"
			}
			if !strings.Contains(found, reason) || (found == "") != (reason == "") || p.Store.Counts() != before {
				t.Errorf("the counts are %+v, and it found:\n%s", p.Store.Counts(), found)
			}
		})
	}
}
