package engine_test

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/thermos-cache/thermos"
)

func TestIdleCacheSleepsUntilItsNextDeadline(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		var looks atomic.Int64 // each tick has one
		opts := new(coldDisk).under(Options{MaxMemory: mib})
		opts.system.MajorFaults = func() (int64, bool) { looks.Add(1); return 0, true }
		c := openAt(t, scratchDir(t), opts)
		fill(t, c, 0, 100, 100)
		fill(t, c, 100, 110, 100, thermos.WithTTL(12*time.Hour))
		wantAfter := func(wait time.Duration, expired int64) {
			t.Helper()
			time.Sleep(wait)
			synctest.Wait()
			if c.Stats().Expired != expired {
				t.Errorf("%d entries have expired, want %d", c.Stats().Expired, expired)
			}
		}
		wantAfter(12*time.Hour-time.Second, 0)
		wantAfter(2*time.Second, 10)
		wantAfter(13*time.Hour, 10)
		if !c.Asleep() || looks.Load() > 50 {
			t.Errorf("asleep is %v after 25 hours and %d ticks", c.Asleep(), looks.Load())
		}
		must(t, c.Set("wakes", nil, thermos.WithTTL(time.Minute)))
		wantAfter(time.Minute+time.Second, 11)
	})
}

func TestIdleCacheNoticesThatTheUsersClockHasJumped(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		clock := newClock()
		c := openAt(t, scratchDir(t), Options{MaxMemory: mib, Now: clock.Now})
		fill(t, c, 0, 10, 100, thermos.WithTTL(12*time.Hour))
		time.Sleep(time.Minute)
		synctest.Wait()
		if !c.Asleep() || c.Stats().Expired != 0 {
			t.Errorf("asleep is %v, and %d entries have expired", c.Asleep(), c.Stats().Expired)
		}
		clock.Advance(13 * time.Hour)
		time.Sleep(time.Second)
		synctest.Wait()
		if c.Stats().Expired != 10 {
			t.Errorf("%d entries of 10 have expired", c.Stats().Expired)
		}
	})
}
