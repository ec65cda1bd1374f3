package syncer_test

import (
	"errors"
	"os"
	"runtime"
	"slices"
	"sync"
	"syscall"
	"testing"

	"github.com/thermos-cache/thermos/arena"
	"github.com/thermos-cache/thermos/arena/meta"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/arena/syncer"
	"github.com/thermos-cache/thermos/internal/storetest"
	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/internal/testkit"
)

var must = testkit.Must

// written returns an arena with records in several segments that no sync has covered.
func written(t *testing.T) (*arena.Arena, *storetest.Disk, []segment.Span) {
	d := new(storetest.Disk)
	a := storetest.Arena(t, d.Dir(t), nil)
	records := storetest.Append(t, a, 0, 0, 50, 1000)
	d.Take()
	return a, d, records
}

func stored(t *testing.T, a *arena.Arena) meta.Files {
	t.Helper()
	files, err := meta.Read(a.Dir)
	must(t, err)
	return files
}

func unsynced(a *arena.Arena, r segment.Span) bool {
	return a.SyncFor(r.Segment.Log(), r.Segment.Pos(r.Offset)) != nil
}

func metaWrites(d *storetest.Disk) (names []string) {
	for _, c := range d.Take(disk.OpSync) {
		if slices.Contains(meta.Names[:], c.Name) {
			names = append(names, c.Name)
		}
	}
	return names
}

func TestSegmentsAndTheirNamesAreFlushedBeforeTheMetadataThatCoversThem(t *testing.T) {
	a, d, records := written(t)
	must(t, a.Syncer.Sync())
	calls := d.Changes()
	at := slices.IndexFunc(calls, func(c storetest.Call) bool { return slices.Contains(meta.Names[:], c.Name) })
	before, after := calls[:at], calls[at:]
	for _, r := range records {
		if !slices.Contains(before, storetest.Call{Op: disk.OpSync, Name: r.Segment.Name()}) || unsynced(a, r) {
			t.Fatalf("%s is not flushed in time by %v", r.Segment.Name(), calls)
		}
	}
	if !slices.Contains(before, storetest.Call{Op: disk.OpSyncDir}) || !slices.Contains(after, storetest.Call{Op: disk.OpSync, Name: after[0].Name}) {
		t.Errorf("the folder or the metadata is not flushed by %v", calls)
	}
	if m := stored(t, a); len(m.Logs) != 1 || m.Logs[0].Head != a.Logs.Heads()[0] || m.Clean {
		t.Errorf("the metadata is %+v", m.Meta)
	}
}

func TestSyncWritesOnlyWhatHasChanged(t *testing.T) {
	a, d, _ := written(t)
	must(t, a.Syncer.Sync())
	d.Take()
	must(t, a.Syncer.Sync())
	if calls := d.Changes(); len(calls) > 0 {
		t.Errorf("with nothing to do it made the calls %v", calls)
	}
	last := storetest.Append(t, a, 0, 0, 1, 10)[0]
	must(t, a.Syncer.Sync())
	if calls := d.Take(disk.OpSync, disk.OpSyncDir); len(calls) != 2 || calls[0].Name != last.Segment.Name() {
		t.Errorf("for one record it made the calls %v", calls)
	}
}

func TestMetadataFilesTakeTurnsAndBothGetTheSettings(t *testing.T) {
	a, d, _ := written(t)
	var last string
	for range 4 {
		storetest.Append(t, a, 0, 0, 1, 10)
		must(t, a.Syncer.Sync())
		names := metaWrites(d)
		if len(names) != 1 || names[0] == last {
			t.Fatalf("wrote %v after %s", names, last)
		}
		last = names[0]
	}
	a.Syncer.SetSettings(meta.Settings{7})
	must(t, a.Syncer.Sync())
	if m := stored(t, a); !m.Agree || m.Settings != (meta.Settings{7}) {
		t.Errorf("the metadata is %+v", m)
	}
}

func TestWhatComesDuringASyncIsLeftToTheNext(t *testing.T) {
	a, d, _ := written(t)
	a.Syncer.SetBookmark("before")
	var late segment.Span
	d.On(func(storetest.Call) error {
		d.On(nil)
		late = storetest.Append(t, a, 0, 0, 1, 10)[0]
		a.Syncer.SetBookmark("after")
		return nil
	})
	must(t, a.Syncer.Sync())
	if m := stored(t, a); m.Bookmark != "before" || !unsynced(a, late) || m.Logs[0].Head.Pos > late.Segment.Pos(late.Offset) {
		t.Errorf("the first sync stored %+v", m.Meta)
	}
	must(t, a.Syncer.Sync())
	if m := stored(t, a); m.Bookmark != "after" || unsynced(a, late) {
		t.Errorf("the second stored %+v", m.Meta)
	}
}

func TestThoseWhoNeedASyncShareOne(t *testing.T) {
	a, d, _ := written(t)
	n := a.Syncer.Need()
	var callers sync.WaitGroup
	for i := range 8 {
		callers.Go(func() {
			if err := a.Meet(t.Context(), n); err != nil {
				t.Error(err)
			}
			a.Syncer.SetBookmark(testkit.KeyOf(i)) // so that another sync would show
		})
	}
	callers.Wait()
	if names := metaWrites(d); len(names) != 1 {
		t.Errorf("the metadata was written to %v", names)
	}
}

// After a failed flush the system counts the pages as written, so a second one would succeed and prove nothing.
func TestFailedFlushFailsEveryLaterSync(t *testing.T) {
	a, d, records := written(t)
	d.Fail(disk.OpSync, syscall.EIO)
	testkit.WantErr(t, a.Syncer.Sync(), syscall.EIO)
	d.On(nil)
	testkit.WantErr(t, a.Syncer.Sync(), syscall.EIO)
	testkit.WantErr(t, a.Syncer.Close(true), syscall.EIO)
	if m := stored(t, a); len(m.Logs) > 0 || m.Clean || !unsynced(a, records[0]) || a.Syncer.Failures() != 3 {
		t.Errorf("after %d failures the metadata is %+v", a.Syncer.Failures(), m.Meta)
	}
}

func TestNextSyncMakesUpForOtherTrouble(t *testing.T) {
	a, d, records := written(t)
	d.Fail(disk.OpOpen, syscall.EMFILE)
	testkit.WantErr(t, a.Syncer.Sync(), syscall.EMFILE)
	if !unsynced(a, records[0]) {
		t.Error("a record counts as synced that the metadata does not cover")
	}
	d.On(nil)
	must(t, a.Syncer.Sync())
	if m := stored(t, a); !m.Agree || unsynced(a, records[len(records)-1]) {
		t.Errorf("the metadata is %+v", m)
	}
}

func TestWhatAKilledRunLeftUnsyncedIsWrittenAgain(t *testing.T) {
	killed, d, records := written(t)
	killed.Close()
	a, rc := storetest.Begin(t, d.At(killed.Dir.Path), nil)
	storetest.Settle(t, a, rc)
	d.Take()
	must(t, a.Syncer.Sync())
	calls := d.Take(disk.OpDirty, disk.OpSync)
	for _, r := range records {
		name := r.Segment.Name()
		at := slices.IndexFunc(calls, func(c storetest.Call) bool { return c.Name == name && c.Size >= int64(r.Offset+r.Length) })
		if at < 0 || !slices.Contains(calls[at:], storetest.Call{Op: disk.OpSync, Name: name}) {
			t.Fatalf("%s is not stored to and then flushed by %v", name, calls)
		}
	}
}

func TestOnlyACleanCloseSaysSo(t *testing.T) {
	for _, clean := range []bool{false, true} {
		a, d, _ := written(t)
		must(t, a.Syncer.Close(clean))
		if m := stored(t, a); m.Clean != clean || !m.Agree || (len(d.Changes()) > 0) != clean {
			t.Errorf("clean is %v, and the metadata %+v", clean, m)
		}
		testkit.WantErr(t, a.Syncer.Sync(), syncer.ErrClosed)
	}
}

func TestSyncReportsADeletedSegmentOnceAndCoversTheRest(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("a mapped file cannot be deleted")
	}
	a, _, records := written(t)
	must(t, os.Remove(a.Dir.Join(records[0].Segment.Name())))
	if err := a.Syncer.Sync(); !errors.Is(err, disk.ErrGone) || !records[0].Segment.Broken() || unsynced(a, records[len(records)-1]) {
		t.Errorf("Sync returned %v", err)
	}
	must(t, a.Syncer.Sync())
}

func TestAuditHasDamagedMetadataWrittenAgain(t *testing.T) {
	for _, name := range meta.Names {
		a, _, _ := written(t)
		must(t, a.Syncer.Sync())
		storetest.Overwrite(t, a.Dir.Path, name, 20, []byte("damage"))
		if faults := a.Syncer.Audit(true); len(faults) != 1 || faults[0].File != name {
			t.Errorf("found %v", faults)
		}
		must(t, a.Syncer.Sync())
		if faults := a.Syncer.Audit(true); len(faults) > 0 {
			t.Errorf("after a sync: %v", faults)
		}
	}
}
