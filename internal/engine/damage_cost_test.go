package engine_test

import (
	"bytes"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/internal/reclaim"
	"github.com/thermos-cache/thermos/internal/store"
)

// smallSpecimen has 2,000 keys, each with an older value in the log.
func smallSpecimen(t *testing.T, closed bool) *specimen {
	s := &specimen{dir: t.TempDir(), want: map[string][]byte{}}
	c := openUnchecked(t, s.dir, Options{MaxMemory: 16 * mib, manual: true})
	for i := range 4000 {
		s.want[keyOf(i%2000)] = valueOf(i, 100)
		must(t, c.Set(keyOf(i%2000), valueOf(i, 100)))
	}
	if closed {
		must(t, c.Close())
	}
	c.Kill()
	s.snap(t)
	return s
}

// find returns the segment that holds some bytes, and where.
func (s *specimen) find(t *testing.T, b []byte) (files map[string][]byte, data []byte, at int) {
	files = maps.Clone(s.files)
	for name := range files {
		if at := bytes.Index(files[name], b); at >= 0 {
			files[name] = bytes.Clone(files[name])
			return files, files[name], at
		}
	}
	t.Fatal("the bytes are in no file")
	return nil, nil, 0
}

func TestOneDamagedRecordCostsOneKey(t *testing.T) {
	t.Parallel()
	for _, closed := range []bool{true, false} {
		s := smallSpecimen(t, closed)
		for _, i := range []int{2000, 3000, 3999} {
			// The value, the key, a length and the checksum.
			for _, offset := range []int{50, -3, -20, -28} {
				files, data, at := s.find(t, valueOf(i, 100))
				data[at+offset] ^= 4
				// A copy, where nothing says whether the power was cut.
				dir := t.TempDir()
				writeFolder(t, dir, files)
				c := openUnchecked(t, dir, Options{manual: true})
				wantMiss(t, c, keyOf(i%2000))
				if lost := s.verify(t, c, offset); lost != 1 {
					t.Errorf("closed %v, record %d, offset %d: %d keys are lost", closed, i, offset, lost)
				}
				c.Kill()
			}
		}
	}
}

func TestLostPageCostsItsKeys(t *testing.T) {
	s := smallSpecimen(t, false)
	files, data, at := s.find(t, valueOf(3200, 100))
	clear(data[at&^(pageSize-1):][:pageSize])
	s.lay(t, files)
	c := openUnchecked(t, s.dir, Options{})
	if lost := s.verify(t, c, "a lost page"); lost < 30 || lost > 34 {
		t.Errorf("%d keys are lost, and a page has 32", lost)
	}
	if r := c.Recovery(); r.Dropped < 30 || len(r.Faults) != 1 || !strings.Contains(r.Faults[0].Reason, "checksum") {
		t.Errorf("the report is %+v", r)
	}
}

// Recovery verifies the entry, which is after the checkpoint, and not its chunks, which are before.
func TestLargeValueThatRecoveryDropsForDamageIsReported(t *testing.T) {
	large := valueOf(1, 100*kib)
	s := &specimen{dir: scratchDir(t), want: map[string][]byte{"large": large}}
	c := openUnchecked(t, s.dir, Options{MaxMemory: mib, manual: true})
	must(t, c.Set("large", large))
	must(t, c.Checkpoint())
	wantAnswer(t, true)(c.Expire("large", time.Hour))
	c.Kill()
	s.snap(t)
	for before := range store.ChunkOverhead + 1 {
		files, data, at := s.find(t, large[:100])
		data[at-before] ^= 4
		s.lay(t, files)
		c = openUnchecked(t, s.dir, Options{manual: true})
		if lost := s.verify(t, c, before); lost > 0 && len(c.Recovery().Faults) == 0 && c.Stats().Damaged == 0 {
			t.Errorf("a flip %d bytes before the value loses it without a report", before)
		}
		c.Kill()
	}
}

func TestOneSmallFileLostCostsNothing(t *testing.T) {
	t.Parallel()
	for _, closed := range []bool{true, false} {
		s := smallSpecimen(t, closed)
		for name := range s.files {
			if strings.HasSuffix(name, ".seg") {
				continue
			}
			files := maps.Clone(s.files)
			files[name] = valueOf(1, 100)
			s.lay(t, files)
			c := openUnchecked(t, s.dir, Options{manual: true})
			if lost := s.verify(t, c, name); lost > 0 || c.Settings().MaxMemory != 16*mib {
				t.Errorf("without %s, %d keys are lost and the settings are %+v", name, lost, c.Settings())
			}
			check(t, c)
			c.Kill()
		}
	}
}

func TestLosingALogsOnlySegmentIsReported(t *testing.T) {
	for _, end := range []func(*Cache){kill, func(c *Cache) { must(t, c.Close()) }} {
		c := openUnchecked(t, t.TempDir(), Options{manual: true})
		must(t, c.Set("k", nil))
		file, known := c.Segments()[0].File, (c.Arena.Dir.Incarnation() != 0)
		end(c)
		must(t, os.Remove(filepath.Join(c.Dir(), file)))
		c = openAt(t, c.Dir(), Options{})
		if c.Len() != 0 || len(c.Recovery().Faults) != 1 && known {
			t.Errorf("%d keys; %+v", c.Len(), c.Recovery())
		}
	}
}

func TestKillWhileASegmentIsErasedIsNoFault(t *testing.T) {
	c := openUnchecked(t, t.TempDir(), Options{MaxMemory: mib, Policy: thermos.NoEviction, manual: true})
	fill(t, c, 0, 200, 200)
	must(t, c.Sync())
	first := c.Arena.Logs.Tails(nil)[0].Segment
	for c.Arena.Logs.Tails(nil)[0].Segment == first {
		cleanStep(t, c, 0)
	}
	name := first.Name()
	data := readFolder(t, c.Dir())[name]
	must(t, c.Sync())
	settle(t, c)
	if first.Nonce() != 0 {
		t.Fatal("the segment was not erased")
	}
	c.Kill()
	clear(data[:64])
	writeFolder(t, c.Dir(), map[string][]byte{name: data})
	c = openAt(t, c.Dir(), Options{manual: true})
	if len(c.Recovery().Faults) > 0 || present(c, 0, 200) != 200 {
		t.Errorf("%d keys; %+v", present(c, 0, 200), c.Recovery())
	}
}

func TestHalfAHeaderIsMendedAndIsNoFaultAfterAKill(t *testing.T) {
	c := openUnchecked(t, t.TempDir(), Options{manual: true})
	must(t, c.Set("k", []byte("v")))
	do(t, c, 0, func(w *reclaim.Worker) need.Need { return w.Log(0).Seal() })
	segments := c.Segments()
	c.Kill()
	// The first segment has a record, so this is damage. In the second it is what a kill leaves.
	for _, seg := range segments[:2] {
		file, err := os.OpenFile(filepath.Join(c.Dir(), seg.File), os.O_WRONLY, 0)
		must(t, err)
		_, err = file.WriteAt(make([]byte, 40), 88)
		must(t, errors.Join(err, file.Close()))
	}
	c = openUnchecked(t, c.Dir(), Options{manual: true})
	if faults := c.Recovery().Faults; len(faults) != 1 || faults[0].File != segments[0].File {
		t.Errorf("want one fault, in %s: %v", segments[0].File, faults)
	}
	must(t, c.Set("next", nil))
	must(t, c.Close())
	c = openAt(t, c.Dir(), Options{})
	if len(c.Recovery().Faults) > 0 {
		t.Errorf("not mended: %v", c.Recovery().Faults)
	}
	wantValue(t, c, "k", []byte("v"))
}
