package snapshot_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/thermos-cache/thermos/arena/recovery"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/storetest"
	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/internal/testkit"
	"github.com/thermos-cache/thermos/snapshot"
)

func (r *run) file() []byte { return testkit.ReadFolder(r.t, r.path())[recovery.CheckpointName] }

// replace returns a function for restart, which gives the folder another checkpoint.
func (r *run) replace(file []byte) func() {
	return func() { testkit.WriteFolder(r.t, r.path(), map[string][]byte{recovery.CheckpointName: file}) }
}

func TestLogsAloneBringBackEveryWriteAndNoDeletedKey(t *testing.T) {
	r := firstRun(t, 300)
	r.change(testkit.Seeded(t, 0), 2000)
	r = r.restart()
	if r.verify() != len(r.model) || r.FromCheckpoint || r.Replayed != 2000 || len(r.Faults) > 0 {
		t.Errorf("%+v", r.Result)
	}
}

func TestCheckpointSparesTheLogsBeforeItAndKeepsThePolicysState(t *testing.T) {
	r, rng := firstRun(t, 1000), testkit.Seeded(t, 0)
	r.state, r.table = []byte("state"), []uint32{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11}
	r.change(rng, 2000)
	r.save()
	r.change(rng, 100)
	next := r.restart()
	if next.verify() > 100 || next.Replayed != 100 || next.Checkpoint != r.Checkpoint || len(next.Faults) > 0 {
		t.Errorf("replayed %d records after %d bytes, with the faults %v", next.Replayed, next.Checkpoint.Bytes, next.Faults)
	}
	if !bytes.Equal(next.state, r.state) || !slices.Equal(next.table, r.table) {
		t.Errorf("the policy has %q and %v", next.state, next.table)
	}
}

func TestCheckpointIsExactThoughWritesComeBetweenItsBlocks(t *testing.T) {
	r, rng := firstRun(t, 2000), testkit.Seeded(t, 0)
	r.fill()
	for range testkit.Rounds(4, 100) {
		s := r.saver()
		s.Stop = func() error {
			r.change(rng, 40)
			return nil
		}
		_, err := s.Save(snapshot.Saved{})
		must(t, err)
		r = r.restart()
		r.verify()
		if !r.FromCheckpoint || r.Replayed == 0 || r.Dropped > 0 {
			t.Fatalf("replayed %d records, and dropped %d", r.Replayed, r.Dropped)
		}
	}
}

func TestSaveThatFailsLeavesTheLastCheckpoint(t *testing.T) {
	failure := errors.New("failure")
	for name, spoil := range map[string]func(*run, *snapshot.Saver){
		"the logs are not synced": func(_ *run, s *snapshot.Saver) { s.Sync = func() error { return failure } },
		"it is stopped":           func(_ *run, s *snapshot.Saver) { s.Stop = func() error { return failure } },
		"it has no room":          func(r *run, s *snapshot.Saver) { s.MaxBytes = r.Checkpoint.Bytes / 2 },
		"a write fails":           func(r *run, _ *snapshot.Saver) { r.disk.Fail(disk.OpWrite, failure) },
		"the store is emptied": func(r *run, s *snapshot.Saver) {
			s.Stop = func() error {
				x := r.LockAll()
				defer x.Unlock()
				return x.Reset(index.SizeFor(0), index.SizeFor(0))
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := firstRun(t, 500)
			r.fill()
			r.save()
			r.change(testkit.Seeded(t, 0), 50)
			before, s := r.file(), r.saver()
			spoil(r, s)
			if _, err := s.Save(r.Checkpoint); err == nil || !bytes.Equal(r.file(), before) {
				t.Errorf("Save returned %v, or the file has changed", err)
			}
			r.restart().verify()
		})
	}
}

func TestDamagedOrForeignCheckpointCostsOnlyTime(t *testing.T) {
	r, other, rng := firstRun(t, 300), firstRun(t, 300), testkit.Seeded(t, 0)
	other.fill()
	other.save()
	r.change(rng, 1000)
	r.state = []byte("state")
	r.save()
	sound := r.file()
	files := [][]byte{other.file(), {}}
	for range testkit.Rounds(20, 2000) {
		flipped := bytes.Clone(sound)
		flipped[rng.IntN(len(sound))>>rng.IntN(8)] ^= 1 << rng.IntN(8)
		files = append(files, flipped, sound[:rng.IntN(len(sound))])
	}
	for i, file := range files {
		r = r.restart(r.replace(file))
		if r.verify() != len(r.model) || r.FromCheckpoint || len(r.Faults) != 1 || r.state != nil {
			t.Fatalf("file %d: the state is %q, and the faults are %v", i, r.state, r.Faults)
		}
	}
}

// The value before the lost one still has a sound record.
func TestLostOverwriteOrTombstoneBringsNoOldValueBack(t *testing.T) {
	for _, saved := range []bool{false, true} {
		r := firstRun(t, 100)
		r.fill()
		if saved {
			r.save()
		}
		must(t, r.Arena().Syncer.Sync())
		head := r.Arena().Logs.Log(0).Newest()
		from := head.End()
		r.set(testkit.KeyOf(1), "second")
		r.remove(testkit.KeyOf(2))
		hole := make([]byte, head.End()-from)
		r.set(testkit.KeyOf(3), "second")
		delete(r.model, testkit.KeyOf(1))
		r = r.restart(func() { storetest.Overwrite(t, r.path(), head.Name(), from, hole) })
		r.verify()
		if r.Dropped != 2 || len(r.Faults) != 1 {
			t.Errorf("dropped %d keys for the faults %v", r.Dropped, r.Faults)
		}
	}
}

// One store serves all of this, since it takes so many entries.
func TestLargeCheckpointIsLoadedLazilyAndBroughtUpToDateInPlace(t *testing.T) {
	r := firstRun(t, 1<<16+100)
	r.fill()
	r.save()
	r = r.restart()
	if r.Unprepared(0, index.End) == nil || r.Counts().Keys != r.keys {
		t.Fatalf("it is loaded at once, or the counts are %+v", r.Counts())
	}

	old := r.file()
	r.change(testkit.Seeded(t, 0), 10)
	r.disk.Take()
	r.save()
	updated := r.file()
	if grown := len(updated) - len(old); grown <= 0 || grown > len(old)/50 || r.Unprepared(0, index.End) == nil {
		t.Errorf("ten writes have added %d bytes to %d, or have loaded every range", grown, len(old))
	}
	calls := r.disk.Take(disk.OpWrite, disk.OpSync)
	var last []disk.Op
	for _, c := range calls {
		if c.Name == recovery.CheckpointName {
			last = append(last, c.Op)
		}
	}
	if !slices.Equal(slices.Compact(last), []disk.Op{disk.OpWrite, disk.OpSync, disk.OpWrite, disk.OpSync}) {
		t.Errorf("the blocks are not on the disk before the directory: %v", calls)
	}

	torn := bytes.Clone(updated)
	for i := range old {
		if torn[i] != old[i] {
			torn[i+100]++ // in the new directory
			break
		}
	}
	r = r.restart(r.replace(torn))
	if r.Replayed != 10 || len(r.Faults) > 0 || r.Counts().Keys != len(r.model) {
		t.Errorf("with the older directory it replayed %d records, with the faults %v", r.Replayed, r.Faults)
	}

	updated[len(updated)-1]++
	r = r.restart(r.replace(updated))
	r.verify()
	if r.Replayed != 0 || len(r.damaged) != 1 {
		t.Errorf("with a damaged block it replayed %d records, and reported %v", r.Replayed, r.damaged)
	}
}
