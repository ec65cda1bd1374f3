package arena_test

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/thermos-cache/thermos/arena"
	"github.com/thermos-cache/thermos/arena/meta"
	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/pager"
	"github.com/thermos-cache/thermos/arena/syncer"
	"github.com/thermos-cache/thermos/internal/storetest"
	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/internal/sys/mem"
	"github.com/thermos-cache/thermos/internal/testkit"
)

func TestProvideLeavesEveryCallOnAFileToMeet(t *testing.T) {
	d := new(storetest.Disk)
	a := storetest.Arena(t, d.Dir(t), nil)
	for i := range 200 {
		if i%7 == 0 {
			a.Pager.Lose()
		}
		for n := need.Need(need.Growth{}); n != nil; {
			testkit.Must(t, a.Meet(t.Context(), n))
			d.On(func(c storetest.Call) error {
				t.Fatalf("Provide made the call %+v", c)
				return nil
			})
			n = a.Logs.Log(0).Provide(1100, 1)
			d.On(nil)
		}
		storetest.Append(t, a, 0, i, i+1, 1000)
	}
}

func TestMeetReturnsWhenItsContextEndsAndTheWorkGoesOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, release := new(storetest.Disk), make(chan struct{})
		a := storetest.Arena(t, d.Dir(t), nil)
		ctx, cancel := context.WithCancel(t.Context())
		d.On(func(storetest.Call) error {
			cancel()
			<-release
			return nil
		})
		testkit.WantErr(t, a.Meet(ctx, a.Logs.Log(0).Provide(100, 0)), context.Canceled)
		close(release)
		synctest.Wait()
		if len(a.Pool.Free()) != 1 {
			t.Errorf("the pool is %+v", a.Pool.Usage())
		}
	})
}

// Each read takes a thread, and Go ends a program that has 10,000.
func TestHungReadsOfAHeaderAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const callers, bound = 1000, 256
		d, release := new(storetest.Disk), make(chan struct{})
		a := storetest.Arena(t, d.Dir(t), &pager.System{
			Resident: func([]byte) []byte { return nil }, MajorFaults: mem.MajorFaults, Available: mem.Available,
		})
		n := need.Header{Segment: storetest.Append(t, a, 0, 0, 1, 100)[0].Segment}
		a.Pager.Lose()
		d.Take()
		d.On(func(storetest.Call) error {
			<-release
			return nil
		})
		results := make(chan error)
		for range callers {
			go func() { results <- a.Meet(context.Background(), n) }()
		}
		synctest.Wait()
		if reads := len(d.Take(disk.OpRead)); reads > bound {
			t.Errorf("%d reads are under way", reads)
		}
		close(release)
		for range callers {
			testkit.Must(t, <-results)
		}
	})
}

// An append stores its digest into the state file, under its locks.
func TestStateFileIsFetchedWithTheHeadWhilePagesAreLost(t *testing.T) {
	d := new(storetest.Disk)
	a := storetest.Arena(t, d.Dir(t), nil)
	fetched := func(records int) bool {
		d.Take()
		storetest.Append(t, a, 0, 0, records, 1000)
		return slices.ContainsFunc(d.Take(disk.OpRead), func(c storetest.Call) bool { return c.Name == meta.StateName })
	}
	calm := fetched(100)
	a.Pager.Lose()
	if losing := fetched(1); calm || !losing {
		t.Errorf("it is fetched: %v when calm, and %v after a loss", calm, losing)
	}
}

func TestNoFileIsCreatedAfterShut(t *testing.T) {
	d := new(storetest.Disk)
	a := storetest.Arena(t, d.Dir(t), nil)
	n := a.Logs.Log(0).Provide(100, 0)
	a.Shut()
	d.Take()
	testkit.WantErr(t, a.Meet(t.Context(), n), syncer.ErrClosed)
	if calls := d.Changes(); len(calls) > 0 {
		t.Errorf("it made the calls %v", calls)
	}
}

// The next owner would overwrite the bytes that the pin lends.
func TestPinKeepsTheLockPastClose(t *testing.T) {
	d := new(storetest.Disk)
	a := storetest.Arena(t, d.Dir(t), nil)
	s := storetest.Append(t, a, 0, 0, 1, 100)[0].Segment
	s.Pin()
	a.Close()
	_, _, err := arena.Open(d.At(a.Dir.Path), false, nil)
	testkit.WantErr(t, err, disk.ErrLocked)
	s.Unpin()
	storetest.Begin(t, d.At(a.Dir.Path), nil)
}
