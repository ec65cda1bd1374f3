package pool_test

import (
	"math"
	"os"
	"slices"
	"syscall"
	"testing"

	"github.com/thermos-cache/thermos/arena/pool"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/storetest"
	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/internal/sys/grace"
	"github.com/thermos-cache/thermos/internal/testkit"
)

const unit = segment.MinSize // the size of every segment under storetest.Limit

var must = testkit.Must

type fixture struct {
	*pool.Pool
	storetest.Disk
	t   *testing.T
	dir *disk.Dir
}

func newPool(t *testing.T, units int) *fixture {
	f, table, readers := &fixture{t: t}, segment.NewTable(), new(grace.Readers)
	f.dir = f.Dir(t)
	f.Pool = pool.New(table, f.dir, readers)
	t.Cleanup(func() {
		readers.Collect()
		table.Close()
	})
	f.SetLimit(storetest.Limit, 1)
	f.SetCapacity(int64(units) * unit)
	return f
}

func (f *fixture) grow(times int) {
	f.t.Helper()
	for range times {
		must(f.t, f.Grow())
	}
}

// want checks the pool's bytes and those of its files.
func (f *fixture) want(units, free int64) {
	f.t.Helper()
	must(f.t, f.DeleteReleased())
	if u, files := f.Usage(), testkit.FolderSize(f.t, f.dir.Path); u.Bytes != units*unit || u.Free != free*unit || files != u.Bytes {
		f.t.Fatalf("%+v with files of %d bytes, want %d units of which %d are free", u, files, units, free)
	}
}

func (f *fixture) take() *segment.Segment {
	f.t.Helper()
	s := f.Next(0, 0)
	if s == nil || !f.Pool.Take(s) || f.Pool.Take(s) {
		f.t.Fatal("a free segment cannot be taken just once")
	}
	return s
}

func TestPoolGrowsToItsCapacityAndIsTrimmedToALowerOne(t *testing.T) {
	f := newPool(t, 8)
	f.grow(20)
	f.want(8, 8)
	if f.CanGrow() || f.Trim(0, math.MaxInt16) {
		t.Error("a pool at its capacity changes")
	}
	f.SetCapacity(3 * unit)
	for f.Trim(1, math.MaxInt16) {
	}
	f.want(3, 3)
}

func TestReserveIsNeitherHandedOutNorTrimmed(t *testing.T) {
	f := newPool(t, 3)
	f.grow(3)
	if f.Next(0, 2) == nil || f.Next(0, 3) != nil || f.Next(unit+1, 0) != nil || !f.HasReserve(3) || f.HasReserve(4) {
		t.Error("three free segments do not leave just two")
	}
	f.SetCapacity(0)
	for f.Trim(2, math.MaxInt16) {
	}
	if !f.HasReserve(2) {
		t.Errorf("the reserve was trimmed: %+v", f.Usage())
	}
}

func TestDirtySegmentIsUsedFirst(t *testing.T) {
	f := newPool(t, 3)
	f.grow(3)
	clean, dirty := f.take(), f.take()
	dirty.SetDirty(true)
	f.Put(clean)
	f.Put(dirty)
	if free := f.Free(); free[0] != dirty || free[2] != clean {
		t.Error("the free segments are in another order")
	}
}

func TestPinnedSegmentIsReplacedAndKeepsItsBytes(t *testing.T) {
	f := newPool(t, 1)
	f.grow(1)
	s := f.take()
	s.File().Bytes()[1000] = 7
	s.Pin()
	f.Put(s)
	if f.Next(0, 0) != nil || f.Usage().Bytes != 0 || s.File().Bytes()[1000] != 7 {
		t.Error("a pinned segment is free again")
	}
	s.Unpin()
	f.grow(1)
	f.want(1, 1)
	if f.take() == s || !s.Unmapped() {
		t.Error("it has outlasted its pin")
	}
}

func TestBrokenSegmentIsNeverHandedOut(t *testing.T) {
	f := newPool(t, 2)
	f.grow(2)
	used := f.take()
	used.Abandon("test")
	f.Free()[0].Abandon("test")
	f.Put(used)
	if f.Next(0, 0) != nil {
		t.Error("one is")
	}
	f.want(0, 0)
}

func TestFullDiskLowersTheCapacityUntilItHasRoomAgain(t *testing.T) {
	f := newPool(t, 8)
	f.grow(3)
	f.Fail(disk.OpCreate, syscall.ENOSPC)
	f.grow(1)
	f.Retry()
	if !f.Limited() || f.Capacity() != 3*unit || f.CanGrow() {
		t.Errorf("on a full disk: %+v", f.Usage())
	}
	f.On(nil)
	f.Retry()
	if f.Limited() || f.Capacity() != 8*unit {
		t.Errorf("afterwards: %+v", f.Usage())
	}
}

// A lower capacity would have entries evicted.
func TestOtherTroubleIsAnErrorAndLeavesTheCapacity(t *testing.T) {
	f := newPool(t, 8)
	f.Fail(disk.OpCreate, syscall.EIO)
	testkit.WantErr(t, f.Grow(), syscall.EIO)
	if f.Limited() || f.Capacity() != 8*unit {
		t.Errorf("%+v", f.Usage())
	}
	f.want(0, 0)
}

func TestNameIsNotUsedAgainWhileItsFileIsThere(t *testing.T) {
	f := newPool(t, 2)
	foreign := f.dir.Join(segment.Slot(0).FileName())
	must(t, os.WriteFile(foreign, []byte("foreign"), disk.FileMode))
	f.grow(2)
	released := f.take()
	released.Abandon("test")
	f.Put(released)
	f.Fail(disk.OpRemove, syscall.EIO)
	f.Disk.Take()
	f.grow(1)
	if created := f.Disk.Take(disk.OpCreate); len(created) != 1 || created[0].Name == released.Name() || !f.HasReleased() {
		t.Errorf("created %v while %s could not be deleted", created, released.Name())
	}
	if data, _ := os.ReadFile(foreign); string(data) != "foreign" {
		t.Errorf("a file that was in the way now has %.20q", data)
	}
	must(t, os.Remove(foreign))
	f.On(nil)
	f.Retry()
	f.want(1, 1)
}

// The hook runs in the middle of the call, and would never return if that held the pool's lock.
func TestSegmentThatIsBeingCreatedCountsAndHoldsNobodyUp(t *testing.T) {
	f := newPool(t, 1)
	f.On(func(c storetest.Call) error {
		if c.Op == disk.OpCreate {
			f.On(nil)
			f.grow(1)
			if u := f.Usage(); !u.Growing || u.Bytes != unit || u.Free != 0 {
				t.Errorf("meanwhile: %+v", u)
			}
		}
		return nil
	})
	f.grow(1)
	f.want(1, 1)
	if !f.TakeRenamed() || f.TakeRenamed() {
		t.Error("the new name is not reported just once")
	}
}

func TestSegmentThatWasCreatedAcrossARestartIsNotUsed(t *testing.T) {
	f := newPool(t, 4)
	f.grow(2)
	f.On(func(c storetest.Call) error {
		if c.Op == disk.OpCreate {
			f.Restart()
		}
		return nil
	})
	f.grow(1)
	f.want(0, 0)
}

func TestSegmentsGrowWithTheContentsUpToAShareOfTheLimit(t *testing.T) {
	f := newPool(t, 0)
	for limit := int64(1 << 20); limit <= 64<<30; limit += limit / 2 {
		f.SetLimit(limit, 1)
		last := 0
		for span := int64(0); span <= limit; span = 2*span + 1000 {
			f.SetContents(span, 0)
			size := f.WantedSize()
			if !segment.ValidSize(size) || size < last || int64(size) > max(limit/128, unit) || int64(size) > max(span/8, 64<<10) {
				t.Fatalf("%d bytes after %d, for %d bytes of records and a limit of %d", size, last, span, limit)
			}
			last = size
		}
		f.SetContents(limit, 0)
		if int64(f.WantedSize()) != pool.FullSize(limit) {
			t.Fatalf("a full cache of %d wants %d bytes", limit, f.WantedSize())
		}
	}
}

func TestAccountsFollowTheFiles(t *testing.T) {
	f, rng := newPool(t, 16), testkit.Seeded(t, 0)
	var used []*segment.Segment
	for range testkit.Rounds(1000, 100_000) {
		before := f.Usage()
		switch rng.IntN(8) {
		case 0, 1, 2:
			f.grow(1)
		case 3:
			if len(f.Free()) > 0 {
				used = append(used, f.take())
			}
		case 4:
			if len(used) > 0 {
				f.Put(used[0])
				used = used[1:]
			}
		case 5:
			f.Trim(rng.IntN(3), rng.IntN(8))
		case 6:
			f.SetCapacity(rng.Int64N(64 * unit))
		case 7:
			f.SetLimit(storetest.Limit<<rng.IntN(4), 1)
		}
		must(t, f.DeleteReleased())
		u, free := f.Usage(), f.Free()
		if u.Free != bytesOf(free) || u.Bytes != bytesOf(slices.Concat(free, used)) || u.Bytes != testkit.FolderSize(t, f.dir.Path) ||
			u.Bytes > max(before.Bytes, u.Capacity) {
			t.Fatalf("%+v after %+v", u, before)
		}
	}
}

func bytesOf(segments []*segment.Segment) (bytes int64) {
	for _, s := range segments {
		bytes += int64(s.Size())
	}
	return bytes
}
