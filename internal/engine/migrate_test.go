package engine_test

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/sys/format"
)

func TestFormat1IsTakenOverInPlace(t *testing.T) {
	t.Parallel()
	eachFixture(t, func(t *testing.T, name string) {
		c := openAt(t, copyFixture(t, name), Options{Now: fixtureTime, manual: true})
		old, now := readFolder(t, testdata+name), readFolder(t, c.Dir())
		for _, s := range c.Segments() {
			if s.Records > 0 && !bytes.Equal(old[s.File][256:], now[s.File][256:]) {
				t.Errorf("the records of %s have changed", s.File)
			}
		}
		if s := c.Stats(); s.BytesMoved+s.BytesWritten > 0 {
			t.Errorf("%d bytes were moved, and %d written", s.BytesMoved, s.BytesWritten)
		}
	}, format1Fixtures)
}

// The change lasts from Open until the last record of format 1 is gone. The entries are set
// again to what they are, so each image must have them all.
func TestChangeOfFormatSurvivesAKillOrAPowerCutAtEachStep(t *testing.T) {
	t.Parallel()
	eachFixture(t, func(t *testing.T, name string) {
		for round := range rounds(1, 12) {
			round += slices.Index(format1Fixtures, name)
			rng, dir := seeded(t, uint64(round)), copyFixture(t, name)
			d, scratch, steps := newCrashDisk(t, dir, [...]int{512, 4096}[round%2]), filepath.Join(scratchDir(t), "image"), 0
			opened := false
			verify := func(image map[string][]byte) {
				if shutsOutRelease1(image) == 0 && (opened || len(filesOfFormat(image, format.Version)) > 0) {
					t.Fatalf("step %d lets release 1 in, beside %v", steps, filesOfFormat(image, format.Version))
				}
				writeFolder(t, scratch, image)
				c, err := openCache(scratch, Options{Now: fixtureTime, manual: true})
				must(t, err)
				defer func() { c.Kill(); must(t, os.RemoveAll(scratch)) }()
				wantFixture(t, c)
				check(t, c)
				if opened {
					return
				}
				wantPinnedHeat(t, c, name)
				if c.Settings() != fixtureSettings() {
					t.Errorf("%+v", c.Settings())
				}
			}
			d.crashPoint = func() {
				steps++
				verify(readFolder(t, dir))
				verify(d.image(rng))
			}
			c := openUnchecked(t, dir, writersFor(round%2 == 1, rng, Options{Now: fixtureTime, manual: true, observer: d}))
			d.crashPoint()
			opened = true
			// Under a policy that may evict, a power cut may cost the keys that were being written.
			must(t, c.Configure(func(s *thermos.Settings) { s.Policy = thermos.NoEviction }))
			for _, e := range fixtureEntries()[:200] {
				must(t, c.SetEntry(e))
			}
			d.crashPoint()
			must(t, c.Checkpoint())
			must(t, c.Compact())
			must(t, c.Close())
			d.crashPoint()
			if steps < 10 || len(filesOfFormat(readFolder(t, dir), 1)) > 1 { // an empty log keeps its segment
				t.Errorf("after %d steps, %v are of format 1", steps, filesOfFormat(readFolder(t, dir), 1))
			}
		}
	}, format1Fixtures)
}

func filesOfFormat(files map[string][]byte, version uint32) (names []string) {
	for name, b := range files {
		for _, kind := range []format.Magic{format.Meta, format.Segment, format.Checkpoint} {
			if bytes.HasPrefix(b, kind.PreambleOf(version)) && !strings.HasSuffix(name, ".tmp") {
				names = append(names, name)
			}
		}
	}
	return names
}
