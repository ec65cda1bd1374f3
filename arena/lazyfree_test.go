package arena_test

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/thermos-cache/thermos/arena"
)

func never() time.Duration { return arena.Never }

func TestLoopTicksWhenItAsksToAndWhenItIsWoken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var ticks atomic.Int32
		l := arena.NewLazyfree()
		l.Start(func() time.Duration {
			if ticks.Add(1) < 3 {
				return time.Second
			}
			return arena.Never
		})
		defer l.Stop()
		time.Sleep(time.Hour)
		asleep := ticks.Load()
		l.Wake()
		synctest.Wait()
		if asleep != 3 || ticks.Load() != 4 {
			t.Errorf("%d ticks before the wake, and %d after it", asleep, ticks.Load())
		}
	})
}

func TestJobThatIsWokenDuringAStepMakesOneMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var steps atomic.Int32
		l, release := arena.NewLazyfree(), make(chan struct{})
		l.Start(never)
		defer l.Stop()
		job := l.NewJob(func() bool {
			steps.Add(1)
			<-release
			return false
		})
		for range 5 {
			job.Wake()
			synctest.Wait()
		}
		if steps.Load() != 1 || job.Idle() {
			t.Errorf("%d steps are under way", steps.Load())
		}
		close(release)
		synctest.Wait()
		if steps.Load() != 2 || !job.Idle() {
			t.Errorf("it made %d steps", steps.Load())
		}
	})
}

func TestJobsRunOnlyBetweenStartAndTheReturnOfStop(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var steps atomic.Int32
		l := arena.NewLazyfree()
		job := l.NewJob(func() bool {
			time.Sleep(time.Second)
			return steps.Add(1) < 3
		})
		job.Wake()
		time.Sleep(time.Hour)
		early := steps.Load()
		l.Start(never)
		job.Wake()
		l.Stop()
		atStop := steps.Load()
		job.Wake()
		time.Sleep(time.Hour)
		if early != 0 || atStop != 3 || steps.Load() != 3 || !job.Idle() {
			t.Errorf("%d steps before Start, %d at Stop, and %d afterwards", early, atStop, steps.Load())
		}
	})
}
