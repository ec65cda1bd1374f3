package engine_test

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/arena/recovery"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/sys/disk"
)

const pageSize = 4096

// A specimen is a folder to damage, and what it held.
type specimen struct {
	dir   string
	files map[string][]byte
	want  map[string][]byte // nil for a key that is absent
}

// newSpecimen makes a cache with many overruled records in it, and ends it as told.
func newSpecimen(t *testing.T, rng *rand.Rand, policy thermos.Policy, ending string, many bool) *specimen {
	s := &specimen{dir: scratchDir(t), want: map[string][]byte{}}
	c := openUnchecked(t, s.dir, writersFor(many, rng, Options{MaxMemory: mib, Policy: policy, manual: true}))
	writes := 1000 + rng.IntN(6000)
	for i := range writes {
		key := randomKey(rng, 1200)
		s.want[key] = nil
		switch rng.IntN(6) {
		case 0:
			_, err := c.Delete(key)
			must(t, err)
		case 1:
			_, _ = c.Get(key)
		default:
			_ = c.Set(key, valueOf(i, 8+randomSize(rng)/2)) // a full cache may refuse
		}
		if i == writes*9/10 && ending == "killed after a checkpoint" {
			must(t, c.Checkpoint())
		}
	}
	for key := range s.want {
		s.want[key] = versionOf(c, key).value
	}
	if ending == "closed" {
		must(t, c.Close())
	}
	c.Kill()
	s.snap(t)
	return s
}

func (s *specimen) snap(t *testing.T) {
	s.files = readFolder(t, s.dir)
	delete(s.files, disk.LockName)
	delete(s.files, disk.AliveName)
}

// lay puts files where the specimen was, as damage in place would leave them.
func (s *specimen) lay(t *testing.T, files map[string][]byte) {
	entries, err := os.ReadDir(s.dir)
	must(t, err)
	for _, e := range entries {
		if e.Name() != disk.LockName {
			must(t, os.Remove(filepath.Join(s.dir, e.Name())))
		}
	}
	writeFolder(t, s.dir, files)
}

// verify returns the number of entries that are lost.
func (s *specimen) verify(t *testing.T, c *Cache, what any) (lost int) {
	t.Helper()
	for key, want := range s.want {
		got, err := c.Get(key)
		if err == nil && (want == nil || !bytes.Equal(got, want)) {
			t.Fatalf("after %v, %.20q has a wrong or outdated value; %v", what, key, c.Recovery())
		} else if err != nil && want != nil {
			wantErr(t, err, thermos.ErrNotFound)
			lost++
		}
	}
	return lost
}

// harm does one random piece of damage, and says which.
func harm(rng *rand.Rand, files map[string][]byte) string {
	names := slices.Sorted(maps.Keys(files))
	choose := func() (string, []byte, int) {
		name := names[rng.IntN(len(names))]
		if rng.IntN(4) == 0 { // the small files sort last, and deserve more than their share
			name = names[len(names)-1-rng.IntN(min(4, len(names)))]
		}
		files[name] = bytes.Clone(files[name])
		span := len(files[name])
		if rng.IntN(4) == 0 {
			span = min(span, segment.HeaderSize)
		}
		return name, files[name], rng.IntN(max(span, 1))
	}
	page := func(data []byte, at int) []byte { return data[at&^(pageSize-1) : min(at|(pageSize-1)+1, len(data))] }
	name, data, at := choose()
	kind := [...]string{"flip", "flip", "zero", "garble", "swap", "cut", "empty", "remove"}[rng.IntN(8)]
	switch {
	case len(data) == 0 || kind == "remove":
		delete(files, name)
	case kind == "flip":
		data[at] ^= 1 << rng.IntN(8)
	case kind == "zero":
		clear(page(data, at))
	case kind == "garble":
		copy(page(data, at), valueOf(at, pageSize))
	case kind == "swap":
		other, otherData, otherAt := choose()
		a, b := page(files[name], at), page(otherData, otherAt)
		kept := bytes.Clone(a)
		copy(a, b)
		copy(b, kept)
		kind += fmt.Sprintf(" with %s@%d", other, otherAt)
	case kind == "cut":
		files[name] = data[:at]
	default:
		files[name] = nil
	}
	return fmt.Sprintf("%s %s@%d", kind, name, at)
}

func TestDamageCostsMissesAndNothingElse(t *testing.T) {
	for i, ending := range []string{"closed", "killed", "killed after a checkpoint"} {
		for _, policy := range []thermos.Policy{thermos.AllKeysAdaptive, thermos.NoEviction} {
			t.Run(ending+"/"+policy.String(), func(t *testing.T) {
				t.Parallel()
				rng := seeded(t, uint64(i)<<8|uint64(policy))
				var s *specimen
				for round := range rounds(45, 4000) {
					if round%15 == 0 {
						s = newSpecimen(t, rng, policy, ending, round%30 > 0)
					}
					if ending != "closed" && (&disk.Dir{Path: s.dir}).Incarnation() == 0 {
						t.Skip("this system cannot tell damage after a kill from a power cut")
					}
					damageOnce(t, rng, s)
				}
			})
		}
	}
}

func damageOnce(t *testing.T, rng *rand.Rand, s *specimen) {
	files := maps.Clone(s.files)
	var harms []string
	for range 1 + rng.IntN(2)*rng.IntN(5) {
		harms = append(harms, harm(rng, files))
	}
	s.lay(t, files)
	open := func(readOnly bool) *Cache {
		c, err := openCache(s.dir, Options{ReadOnly: readOnly, manual: true})
		if err != nil {
			t.Fatalf("after %v: %v", harms, err)
		}
		return c
	}
	if rng.IntN(4) == 0 {
		view := open(true)
		s.verify(t, view, harms)
		_, err := view.Check()
		must(t, err)
		must(t, view.Close())
	}
	c := open(false)
	defer func() { c.Kill() }()
	if lost := s.verify(t, c, harms); lost > 0 && len(c.Recovery().Faults) == 0 && c.Stats().Damaged == 0 {
		t.Fatalf("after %v, %d entries are lost and nothing was reported", harms, lost)
	}
	// What was dropped stays dropped, with or without the checkpoint, and the cache goes on.
	switch rng.IntN(4) {
	case 0:
		c.Kill()
		_ = os.Remove(filepath.Join(s.dir, recovery.CheckpointName))
		c = open(false)
	case 1:
		_, err := c.Repair()
		must(t, err)
		must(t, c.Close())
		c = open(true)
		check(t, c)
		if t.Failed() {
			t.Fatalf("after %v and a repair", harms)
		}
	case 2:
		for i := range 3000 {
			_ = c.Set("filler"+keyOf(i%50), valueOf(i, 500)) // a full cache may refuse
		}
	default:
	}
	s.verify(t, c, harms)
}
