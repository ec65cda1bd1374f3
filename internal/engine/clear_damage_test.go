package engine_test

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/thermos-cache/thermos"
)

func TestClearSurvivesAKillWhenTheNewestFileIsCut(t *testing.T) {
	const keys = 1800
	c := openUnchecked(t, t.TempDir(), Options{MaxMemory: 16 * mib, Policy: thermos.AllKeysLRU, manual: true})
	fill(t, c, 0, keys, 100)
	used := slices.DeleteFunc(c.Segments(), func(s thermos.Segment) bool { return s.Written == 0 })
	newest := used[len(used)-1]
	if err := os.Truncate(filepath.Join(c.Dir(), newest.File), newest.Written/2); err != nil {
		t.Skip("this system cuts no mapped file:", err)
	}
	if faults, err := c.Check(); err != nil || len(faults) == 0 {
		t.Fatalf("Check: %v, %v", faults, err)
	}
	must(t, c.Clear())
	c.Kill()
	c = openUnchecked(t, c.Dir(), Options{manual: true})
	if c.Len() > 0 {
		t.Errorf("%d keys have come back; %+v", c.Len(), c.Recovery())
	}
}
