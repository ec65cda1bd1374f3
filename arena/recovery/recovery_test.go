package recovery_test

import (
	"bytes"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"syscall"
	"testing"

	"github.com/thermos-cache/thermos/arena"
	"github.com/thermos-cache/thermos/arena/logs"
	"github.com/thermos-cache/thermos/arena/meta"
	"github.com/thermos-cache/thermos/arena/recovery"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/storetest"
	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/internal/testkit"
)

var must = testkit.Must

const total, size = 2000, 100 // records, and the bytes of each value

// A folder has one log with the records from 0 to total.
type folder struct {
	t       *testing.T
	path    string
	records []segment.Span
}

// killedAfter returns a folder whose owner synced so many records, appended the rest and was killed.
func killedAfter(t *testing.T, synced int) *folder {
	a := storetest.Arena(t, &disk.Dir{Path: testkit.ScratchDir(t)}, nil)
	records := storetest.Append(t, a, 0, 0, synced, size)
	must(t, a.Syncer.Sync())
	records = append(records, storetest.Append(t, a, 0, synced, total, size)...)
	a.Close()
	return &folder{t, a.Dir.Path, records}
}

func (f *folder) cutPower() { f.path = storetest.Reboot(f.t, f.path) }

func (f *folder) zero(i int) {
	r := f.records[i]
	storetest.Overwrite(f.t, f.path, r.Segment.Name(), r.Offset, make([]byte, r.Length))
}

// removeSegmentOf returns the records that were in it.
func (f *folder) removeSegmentOf(i int) (from, to int) {
	s := f.records[i].Segment
	must(f.t, os.Remove(filepath.Join(f.path, s.Name())))
	from = slices.IndexFunc(f.records, func(r segment.Span) bool { return r.Segment == s })
	for to = from; to < total && f.records[to].Segment == s; to++ {
	}
	return from, to
}

// An outcome is all that a recovery has concluded.
type outcome struct {
	recovery.Found
	recovery.Settled
	arena    *arena.Arena
	faults   []segment.Fault
	kept     []int // the sound records between the tails and the heads
	suspects []int // their hashes, sorted
}

func (f *folder) recover(protection logs.Protection) outcome {
	a, rc := storetest.Begin(f.t, &disk.Dir{Path: f.path}, nil)
	a.Logs.Protect(protection)
	return conclude(f.t, a, rc)
}

func conclude(t *testing.T, a *arena.Arena, rc *recovery.Recovery) outcome {
	t.Helper()
	survey, err := rc.Survey(new(segment.Cut))
	must(t, err)
	o := outcome{Found: rc.Found, Settled: storetest.Settle(t, a, rc), arena: a, faults: rc.Faults()}
	for _, s := range survey.Suspects {
		o.suspects = append(o.suspects, int(s.Hash))
	}
	slices.Sort(o.suspects)
	for _, s := range a.Logs.Segments() {
		s.Walk(s.Start(), func(_ int, r segment.Record) {
			if r.Flags() == segment.Entry {
				i, _ := strconv.Atoi(string(bytes.TrimPrefix(r.Key(), []byte("key:"))))
				o.kept = append(o.kept, i)
			}
		}, func(_, _ int) {})
	}
	return o
}

func between(from, to int) (numbers []int) {
	for i := from; i < to; i++ {
		numbers = append(numbers, i)
	}
	return numbers
}

func (o outcome) want(t *testing.T, faults int, kept ...[]int) {
	t.Helper()
	if want := slices.Concat(kept...); len(o.faults) != faults || !slices.Equal(o.kept, want) {
		t.Fatalf("%d records are kept, want %d; the faults are %v, want %d", len(o.kept), len(want), o.faults, faults)
	}
}

func TestEachKindOfEndIsToldFromTheOthers(t *testing.T) {
	f := &folder{t: t, path: testkit.ScratchDir(t)}
	o := f.recover(logs.ProtectNone)
	if !o.New || o.Settings != nil || !o.MustSync {
		t.Errorf("a new folder: %+v, %+v", o.Found, o.Settled)
	}
	known := o.arena.Dir.Incarnation() != 0

	f = killedAfter(t, total/2)
	o = f.recover(logs.ProtectNone)
	o.want(t, 0, between(0, total))
	if o.New || o.Clean || o.Intact != known || o.MustSync == known {
		t.Errorf("after a kill: %+v, %+v", o.Found, o.Settled)
	}
	o.arena.Close()

	f.cutPower()
	o = f.recover(logs.ProtectNone)
	o.want(t, 0, between(0, total))
	if o.Clean || o.Intact || !o.MustSync {
		t.Errorf("after a power cut: %+v, %+v", o.Found, o.Settled)
	}
	o.arena.Syncer.SetSettings(meta.Settings{7})
	o.arena.Syncer.SetBookmark("mark")
	must(t, o.arena.Syncer.Close(true))
	o.arena.Close()

	o = f.recover(logs.ProtectNone)
	o.want(t, 0, between(0, total))
	if !o.Clean || o.MustSync || !o.ShouldSync || *o.Settings != (meta.Settings{7}) || o.Bookmark != "mark" {
		t.Errorf("after a Close: %+v, %+v", o.Found, o.Settled)
	}
}

func TestHoleThatDigestsCoverCostsJustItsKeys(t *testing.T) {
	rng := testkit.Seeded(t, 0)
	// The digests of the last records are not yet in the log.
	for _, i := range []int{0, rng.IntN(total), rng.IntN(total), total - 300, total - 1} {
		f := killedAfter(t, total)
		f.zero(i)
		o := f.recover(logs.ProtectNone)
		o.want(t, 1, between(0, i), between(i+1, total))
		if !slices.Equal(o.suspects, []int{i}) {
			t.Errorf("record %d is lost, and the suspects are %v", i, o.suspects)
		}
	}
}

func TestKeysOfAMissingSegmentAreSuspects(t *testing.T) {
	f := killedAfter(t, total)
	from, to := f.removeSegmentOf(300)
	o := f.recover(logs.ProtectNone)
	o.want(t, 1, between(0, from), between(to, total))
	if !slices.Equal(o.suspects, between(from, to)) {
		t.Errorf("records %d to %d are lost, and the suspects are %v", from, to, o.suspects)
	}
}

// The lost record may have overruled any of them.
func TestHoleWithoutADigestCostsAllOlderRecords(t *testing.T) {
	const lost = total - 10
	f := killedAfter(t, total)
	f.zero(lost)
	must(t, os.Remove(filepath.Join(f.path, meta.StateName)))
	f.recover(logs.ProtectNone).want(t, 1, between(lost+1, total))
}

func TestLossOfTheNewestSegmentIsNoticed(t *testing.T) {
	f := killedAfter(t, 0)
	if !f.intact() {
		t.Skip("this system cannot tell a kill from a power cut")
	}
	f.removeSegmentOf(total - 1)
	f.recover(logs.ProtectNone).want(t, 1)
}

func (f *folder) intact() bool { return (&disk.Dir{Path: f.path}).Incarnation() != 0 }

func TestLossOfAWholeLogCostsItsClass(t *testing.T) {
	a := storetest.Arena(t, &disk.Dir{Path: testkit.ScratchDir(t)}, nil)
	storetest.Append(t, a, segment.LogOf(0, segment.Probation), 0, 10, size)
	storetest.Append(t, a, segment.LogOf(0, segment.Main), 10, 20, size)
	f := &folder{t, a.Dir.Path, storetest.Append(t, a, segment.LogOf(1, segment.Main), 10, 11, size)}
	a.Close()
	if !f.intact() {
		t.Skip("this system cannot tell a kill from a power cut")
	}
	must(t, os.Remove(filepath.Join(f.path, f.records[0].Segment.Name())))
	f.recover(logs.ProtectNone).want(t, 1, between(0, 10))
}

func TestGuardedLogEndsAtAHoleAfterTheLastSyncForGood(t *testing.T) {
	const synced, lost = 100, 150
	f := killedAfter(t, synced)
	f.cutPower()
	f.zero(lost)
	o := f.recover(logs.ProtectAll)
	o.want(t, 1, between(0, lost))
	if !o.MustSync {
		t.Error("positions may be used again before what they held is gone from the disk")
	}
	for name, data := range testkit.ReadFolder(t, f.path) {
		if name == f.records[lost].Segment.Name() && bytes.Contains(data, []byte(testkit.KeyOf(lost+1))) {
			t.Error("the record after the hole would count again once one has filled the hole")
		}
	}
	must(t, o.arena.Syncer.Sync())
	storetest.Append(t, o.arena, 0, total, total+1, size)
	o.arena.Close()
	f.recover(logs.ProtectAll).want(t, 0, between(0, lost), []int{total})
}

func TestOneCopyOfAHeaderOrOfTheMetadataIsEnough(t *testing.T) {
	for _, name := range []string{segment.Slot(3).FileName(), meta.Names[0], meta.Names[1]} {
		f := killedAfter(t, total)
		storetest.Overwrite(t, f.path, name, 20, []byte("damage"))
		o := f.recover(logs.ProtectNone)
		o.want(t, 1, between(0, total))
		must(t, o.arena.Syncer.Sync())
		o.arena.Close()
		f.recover(logs.ProtectNone).want(t, 0, between(0, total))
	}
}

func TestSegmentOfAnotherCacheIsNotRead(t *testing.T) {
	f, other := killedAfter(t, total), killedAfter(t, total)
	from, to := f.removeSegmentOf(300)
	name := f.records[from].Segment.Name()
	testkit.WriteFolder(t, f.path, map[string][]byte{name: testkit.ReadFolder(t, other.path)[name]})
	o := f.recover(logs.ProtectNone)
	o.want(t, 1, between(0, from), between(to, total))
	if !slices.ContainsFunc(o.arena.Pool.Free(), func(s *segment.Segment) bool { return s.Name() == name }) {
		t.Error("it is taken for a part of the log")
	}
}

func TestViewConcludesTheSameAndChangesNothing(t *testing.T) {
	f := killedAfter(t, 100)
	f.cutPower()
	f.zero(150)
	before := testkit.ReadFolder(t, f.path)
	a, rc, err := arena.Open(&disk.Dir{Path: f.path}, true, nil)
	must(t, err)
	defer a.Close()
	a.Logs.Protect(logs.ProtectAll)
	conclude(t, a, rc).want(t, 1, between(0, 150))
	if !reflect.DeepEqual(before, testkit.ReadFolder(t, f.path)) {
		t.Error("the files have changed")
	}
}

func TestErrorThatSaysNothingAboutTheBytesCostsNoRecord(t *testing.T) {
	f := killedAfter(t, total/2)
	for failAt, failed := 1, true; failed; failAt++ {
		d, calls := new(storetest.Disk), 0
		d.On(func(c storetest.Call) error {
			if c.Op != disk.OpOpen {
				return nil
			}
			calls++
			if calls == failAt {
				return syscall.EMFILE
			}
			return nil
		})
		a, rc, err := arena.Open(d.At(f.path), false, nil)
		if err == nil {
			_, err = a.Settle(rc)
			a.Close()
		}
		failed = calls >= failAt
		if failed {
			testkit.WantErr(t, err, syscall.EMFILE)
		}
	}
	f.recover(logs.ProtectNone).want(t, 0, between(0, total))
}

func TestFolderOfOtherFilesOrOfAnotherOwnerIsRefused(t *testing.T) {
	path := testkit.ScratchDir(t)
	files := map[string][]byte{"notes.txt": []byte("mine")}
	testkit.WriteFolder(t, path, files)
	_, err := recovery.Claim(&disk.Dir{Path: path})
	testkit.WantErr(t, err, recovery.ErrNotCache)
	if !maps.EqualFunc(files, testkit.ReadFolder(t, path), bytes.Equal) {
		t.Error("the folder has changed")
	}
	_, err = recovery.ReadMeta(&disk.Dir{Path: testkit.ScratchDir(t)})
	testkit.WantErr(t, err, recovery.ErrNotCache)

	owner := storetest.Arena(t, &disk.Dir{Path: testkit.ScratchDir(t)}, nil)
	_, err = recovery.Claim(&disk.Dir{Path: owner.Dir.Path})
	testkit.WantErr(t, err, disk.ErrLocked)
}
