package pager_test

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
)

func (m *machine) anyWarm() bool { return slices.ContainsFunc(m.segments, (*segment.Segment).Warm) }

func TestWarmCacheAsksTheSystemOnlyAfterAFaultOrADoubt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := warm(t)
		asks := func() bool {
			time.Sleep(time.Minute)
			m.questions.Store(0)
			m.look()
			return m.questions.Load() > 0
		}
		calm := asks()
		m.faults.Add(1)
		afterFault, calmAgain := asks(), asks()
		m.Pager.Doubt()
		if afterDoubt := asks(); calm || !afterFault || calmAgain || !afterDoubt {
			t.Errorf("it asks: %v when calm, %v after a fault, then %v, and %v after a doubt", calm, afterFault, calmAgain, afterDoubt)
		}
		if !m.Pager.Warm() || m.Pager.Losing() {
			t.Error("a fault in other memory has cost the beliefs")
		}
	})
}

func TestOneLossDropsEveryBeliefUntilTheLossesHaveStopped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := warm(t)
		time.Sleep(time.Second)
		m.resident.Delete(m.segments[5].Name())
		m.faults.Add(1)
		m.look()
		if s := m.Pager.Stats(); !m.Pager.Losing() || m.anyWarm() || believed(m.firstRecord(0)) || s.Resident >= s.Total || s.Resident < s.Total*9/10 {
			t.Fatalf("after the loss: %+v", s)
		}
		time.Sleep(2 * time.Second)
		m.look()
		if m.anyWarm() {
			t.Error("a whole segment is trusted too soon")
		}
		time.Sleep(2 * time.Second)
		m.look()
		for i, s := range m.segments {
			if s.Warm() != (i != 5) {
				t.Errorf("the belief in segment %d is wrong", i)
			}
		}
	})
}

func TestReaderDropsTheBeliefsBetweenLooksWhilePagesAreLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := warm(t)
		m.Pager.Lose()
		for i := range 3 {
			time.Sleep(10 * time.Millisecond)
			m.faults.Add(int64(i / 2))
			must(t, m.Pager.Fetch(t.Context(), need.Bytes{m.firstRecord(i)}))
			if believed(m.firstRecord(0)) != (i < 2) {
				t.Errorf("after read %d and %d faults, the first belief is wrong", i, m.faults.Load())
			}
		}
	})
}
