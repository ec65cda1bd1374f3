package engine_test

import (
	"slices"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
)

func wantKeysUnder(t testing.TB, c *Cache, prefix string, want ...string) {
	t.Helper()
	var entries, infos []string
	for e := range c.Entries(prefix) {
		entries = append(entries, e.Key)
	}
	for info := range c.Infos(prefix) {
		infos = append(infos, info.Key)
	}
	slices.Sort(want)
	for name, got := range map[string][]string{"Keys": slices.Collect(c.Keys(prefix)), "Entries": entries, "Infos": infos} {
		slices.Sort(got)
		if !slices.Equal(got, want) {
			t.Errorf("%s(%.20q) gave %.20q, want %.20q", name, prefix, got, want)
		}
	}
}

func TestClearEmptiesTheCacheAndLeavesTheFreeingToLazyfree(t *testing.T) {
	t.Parallel()
	c := openAt(t, scratchDir(t), Options{MaxMemory: 32 * mib, manual: true})
	fill(t, c, 0, 2000, 5*kib, thermos.WithTTL(time.Hour))
	full := folderSize(t, c.Dir())
	must(t, c.Clear())
	if s := c.Stats(); s.Entries != 0 || s.Deadlines != 0 || s.LiveBytes != 0 || folderSize(t, c.Dir()) < full {
		t.Errorf("after Clear the files take %d bytes of %d, and the stats are %+v", folderSize(t, c.Dir()), full, s)
	}
	wantMiss(t, c, keyOf(0))
	must(t, c.Set("after", nil))
	must(t, c.Sync())
	settle(t, c)
	if size := folderSize(t, c.Dir()); size > full/4 {
		t.Errorf("the files still take %d bytes of %d", size, full)
	}
	wantKeysUnder(t, c, "", "after")
}

func TestClearSurvivesAKill(t *testing.T) {
	t.Parallel()
	c := open(t, Options{})
	fill(t, c, 0, 100, 100)
	c = reopen(t, c, Options{})
	must(t, c.Clear())
	must(t, c.Set("after", nil))
	c.Kill()
	wantKeysUnder(t, openAt(t, c.Dir(), Options{}), "", "after")
}
