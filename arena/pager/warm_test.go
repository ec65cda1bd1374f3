package pager_test

import (
	"context"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/testkit"
)

const loaders = 3 // segments that the warm-up reads at once

func TestWarmUpTakesTheMostWantedFirstAndThenTheNewestOfTheMainClass(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := rebooted(t)
		var want []string
		for rank, i := range testkit.Seeded(t, 0).Perm(len(m.segments))[:9] {
			for range 10 - rank {
				must(t, m.Pager.Fetch(t.Context(), need.Bytes{m.firstRecord(i)}))
			}
			want = append(want, m.segments[i].Name())
		}
		for _, class := range []segment.Class{segment.Main, segment.Probation} {
			for _, s := range slices.Backward(m.segments) {
				if s.Class() == class && !slices.Contains(want, s.Name()) {
					want = append(want, s.Name())
				}
			}
		}
		m.resident.Clear()
		m.reads()

		turn := make(chan struct{})
		m.onRead(func(string) error {
			<-turn
			return nil
		})
		go m.Pager.WarmUp(t.Context())
		for range want {
			synctest.Wait()
			turn <- struct{}{}
		}
		synctest.Wait()
		got := m.reads()
		slices.Sort(got[:loaders])
		slices.Sort(want[:loaders])
		if !slices.Equal(got, want) {
			t.Errorf("it read\n%v, want\n%v", got, want)
		}
	})
}

func TestWarmUpWaitsWhileManyCallersWaitForTheDisk(t *testing.T) {
	for callers, givesWay := range map[int]bool{1: false, 32: true} {
		synctest.Test(t, func(t *testing.T) {
			m, release := rebooted(t), make(chan struct{})
			for range callers {
				go m.Pager.Wait(t.Context(), func() error { //nolint:errcheck // it returns nil
					<-release
					return nil
				})
			}
			synctest.Wait()
			go m.Pager.WarmUp(t.Context())
			time.Sleep(time.Second)
			during := len(m.reads())
			close(release)
			time.Sleep(time.Second)
			if after := len(m.reads()); (during == 0) != givesWay || during+after != len(m.segments) {
				t.Errorf("%d reads beside %d callers, and %d afterwards", during, callers, after)
			}
		})
	}
}

func TestWarmUpStopsWhenWhatItLoadedIsLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const fit = 10
		m := rebooted(t)
		var reads atomic.Int32
		m.onRead(func(string) error {
			n := reads.Add(1)
			time.Sleep(time.Duration(n) * time.Millisecond) // so that they end one by one
			if n > fit {                                    // only the segment that is being read stays
				m.resident.Clear()
			}
			return nil
		})
		m.Pager.WarmUp(t.Context())
		// Each load is followed by a look at one warm segment, which may be that very one.
		if n := int(reads.Load()); n <= fit || n > len(m.segments)-5 || !m.Pager.Losing() || m.anyWarm() {
			t.Errorf("it read %d segments of %d, and losing is %v", n, len(m.segments), m.Pager.Losing())
		}
	})
}

func TestWarmUpLeavesAQuarterOfTheAvailableMemory(t *testing.T) {
	m := rebooted(t)
	m.available.Store(8 * segment.MinSize)
	m.Pager.WarmUp(t.Context())
	if reads := len(m.reads()); reads < 5 || reads > 7 {
		t.Errorf("it read %d segments where 8 fit", reads)
	}
}

func TestWarmUpReadsNothingThatIsInRAM(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := rebooted(t)
		for _, s := range m.segments[1:] {
			m.resident.Store(s.Name(), true)
		}
		time.Sleep(time.Second)
		m.Pager.WarmUp(t.Context())
		if reads := m.reads(); !slices.Equal(reads, []string{m.segments[0].Name()}) || m.Pager.WarmUp(t.Context()) {
			t.Errorf("it read %v", reads)
		}
	})
}

func TestWarmUpPassesOverAnErrorAndEndsWithItsContext(t *testing.T) {
	m := rebooted(t)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var reads atomic.Int32
	m.onRead(func(string) error {
		if reads.Add(1) >= 10 {
			cancel()
		}
		return syscall.EIO
	})
	if m.Pager.WarmUp(ctx) || reads.Load() < 10 || reads.Load() >= 10+loaders || m.anyWarm() || m.HasFaults() {
		t.Errorf("it tried %d reads, and reported %v", reads.Load(), m.TakeFaults())
	}
}
