package tables

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/backend"
	"github.com/thermos-cache/thermos/internal/load"
)

func TestOverlappingCallsOfAllProcessesLoadEachKeyOnce(t *testing.T) {
	onEach(t, thermos.Options{}, func(r *rig) {
		var loads [40]atomic.Int64
		a, b := pair(r, options{Tags: byGroup, MissingTTL: time.Hour, LoadMany: func(_ context.Context, ids []int) (map[int]row, error) {
			time.Sleep(20 * time.Millisecond)
			found := map[int]row{}
			for _, id := range ids {
				loads[id].Add(1)
				if id%5 > 0 {
					found[id] = row{id, fmt.Sprint(id), 0}
				}
			}
			return found, nil
		}})
		var all sync.WaitGroup
		for i := range 7 {
			all.Go(func() {
				var ids []int
				for id := range 10 {
					ids = append(ids, 5*i+id)
				}
				if got, err := []*rows{a, b}[i%2].GetMany(r.Context(), ids); len(got) != 8 || got[ids[1]].ID != ids[1] || err != nil {
					r.Errorf("got %v, %v", got, err)
				}
			})
		}
		all.Wait()
		for id := range loads {
			equal(r, fmt.Sprint("loads of ", id), loads[id].Load(), 1)
		}
	})
}

func TestGoodPartOfAFailedBatchIsReturnedAndKept(t *testing.T) {
	onEach(t, thermos.Options{}, func(r *rig) {
		down := &fs.PathError{Op: "read", Path: "shard", Err: errors.New("down")}
		a, b := pair(r, options{MissingTTL: time.Hour, LoadMany: func(context.Context, []int) (map[int]row, error) {
			return map[int]row{1: {ID: 1}, 9: {ID: 9}}, down
		}})
		got, err := a.GetMany(r.Context(), []int{1, 2})
		_, typed := errors.AsType[*fs.PathError](err)
		equal(r, fmt.Sprint(got, err), typed && maps.Equal(got, map[int]row{1: {ID: 1}}), true)
		wantValue(r, b, 1, row{ID: 1})
		equal(r, "loads", b.Stats().Loads, 0)
		wantErr(r, errOnly(b.Get(r.Context(), 2)), down)
	})
}

func TestValueThatCannotBeEncodedReachesEveryCaller(t *testing.T) {
	onEach(t, thermos.Options{}, func(r *rig) {
		a, b := pair(r, thermos.TableOptions[int, float64]{Codec: thermos.JSON(), Load: func(context.Context, int) (float64, error) {
			time.Sleep(5 * time.Millisecond)
			return math.Inf(1), nil
		}})
		var all sync.WaitGroup
		for i := range 12 {
			all.Go(func() {
				if got, err := []*thermos.Table[int, float64]{a, b}[i%2].Get(r.Context(), 1); !math.IsInf(got, 1) || err != nil {
					r.Errorf("got %v, %v", got, err)
				}
			})
		}
		all.Wait()
	})
}

func TestAnotherKeysMissIsNotRemembered(t *testing.T) {
	onEach(t, thermos.Options{}, func(r *rig) {
		users, cause := newTable(r, r.a, "users", options{}), errors.New("no owner")
		a, b := pair(r, options{MissingTTL: time.Hour, Load: func(ctx context.Context, id int) (row, error) {
			v, err := users.Get(ctx, id)
			if err != nil {
				return v, thermos.LoadFailure(errors.Join(cause, err))
			}
			return v, nil
		}})
		if _, err := a.Get(r.Context(), 1); !errors.Is(err, cause) || errors.Is(err, thermos.ErrNotFound) {
			r.Fatalf("got %v", err)
		}
		must(r, users.Set(r.Context(), 1, row{ID: 1}))
		wantValue(r, b, 1, row{ID: 1})
		equal(r, "failures", a.Stats().LoadFailures, 1)
	})
}

func TestCycleIsAnErrorWithinAProcessAndBetweenThem(t *testing.T) {
	onEach(t, thermos.Options{}, func(r *rig) {
		for _, callers := range []int{1, 2, 3} {
			var arrived sync.WaitGroup
			arrived.Add(callers)
			var once [3]sync.Once
			var tables [2]*rows
			for i, b := range []thermos.Backend{r.a, r.b} {
				tables[i] = newTable(r, b, fmt.Sprint(callers), options{Load: func(ctx context.Context, id int) (row, error) {
					once[id].Do(arrived.Done)
					arrived.Wait()
					return tables[i].Get(ctx, (id+1)%callers)
				}})
			}
			errs := make(chan error)
			for id := range callers {
				go func() { errs <- errOnly(tables[id%2].Get(r.Context(), id)) }()
			}
			for range callers {
				wantErr(r, <-errs, thermos.ErrLoadCycle)
			}
		}
	})
}

func TestLoadThatPanicsOrTimesOutFreesItsKey(t *testing.T) {
	onEach(t, thermos.Options{LoadTimeout: 200 * time.Millisecond}, func(r *rig) {
		a := newTable(r, r.a, "rows", options{Load: func(_ context.Context, id int) (row, error) {
			if id == 1 {
				<-r.Context().Done()
				return row{}, nil
			}
			panic("boom")
		}})
		b := newTable(r, r.b, "rows", options{Load: new(source).load})
		for id, want := range []error{thermos.ErrLoadPanicked, context.DeadlineExceeded} {
			wantErr(r, errOnly(a.Get(r.Context(), id)), want)
			wantValue(r, b, id, row{id, "g", 0})
		}
	})
}

func TestLoadsThatNobodyWaitsForDoNotPileUp(t *testing.T) {
	onEach(t, thermos.Options{}, func(r *rig) {
		var running atomic.Int64
		entered := make(chan struct{})
		a, _ := pair(r, options{Load: func(ctx context.Context, _ int) (row, error) {
			running.Add(1)
			defer running.Add(-1)
			entered <- struct{}{}
			<-ctx.Done()
			return row{}, ctx.Err()
		}})
		for id := range load.MaxOrphans + 20 {
			ctx, leave := context.WithCancel(r.Context())
			go func() { <-entered; leave() }()
			wantErr(r, errOnly(a.Get(ctx, id)), context.Canceled)
		}
		r.eventually("the surplus has ended", func() bool { return running.Load() == load.MaxOrphans })
	})
}

func refreshing(s *source) options {
	return options{
		Load: s.load, Tags: byGroup, Decoded: 10, RefreshAhead: time.Hour,
		TTL: func(int, row) time.Duration { return 2 * time.Hour },
	}
}

func TestHitNearItsDeadlineIsRefreshedOnceByAll(t *testing.T) {
	onEach(t, thermos.Options{}, func(r *rig) {
		var s source
		s.edition.Store(1)
		a, b := pair(r, refreshing(&s))
		must(r, a.Set(r.Context(), 1, row{1, "g", 0}, thermos.WithTTL(time.Minute)))
		g := s.hold()
		for range 20 {
			wantValue(r, a, 1, row{1, "g", 0})
			wantValue(r, b, 1, row{1, "g", 0})
		}
		close(g.opened)
		for _, table := range []*rows{a, b} {
			r.eventually("the value is new", func() bool { v, _ := table.Get(r.Context(), 1); return v.Edition == 1 })
		}
		equal(r, "loads and refreshes", [2]int64{s.calls.Load(), a.Stats().Refreshes + b.Stats().Refreshes}, [2]int64{1, 1})
		equal(r, "time left", r.timeLeft("~t.rows:1"), 2*time.Hour)
	})
}

func TestRefreshLosesToEveryChange(t *testing.T) {
	onEach(t, thermos.Options{}, func(r *rig) {
		ctx, old := r.Context(), row{1, "g", 5}
		var s source
		b := newTable(r, r.b, "rows", options{Tags: byGroup})
		for id, change := range []func(id int) error{
			func(id int) error { return b.Set(ctx, id, old) },
			func(id int) error { return errOnly(b.Delete(ctx, id)) },
			func(int) error { return b.Invalidate(ctx, "g") },
			func(int) error { return b.Clear(ctx) },
		} {
			a := newTable(r, r.a, "rows", refreshing(&s))
			must(r, a.Set(ctx, id, old, thermos.WithTTL(time.Minute)))
			g := s.hold()
			wantValue(r, a, id, old)
			<-g.entered
			must(r, change(id))
			close(g.opened)
			r.eventually("the refresh has ended", func() bool { return a.Stats().Refreshes == 1 })
			time.Sleep(30 * time.Millisecond) // from the source to the store
			r.settle()
			if id == 0 {
				wantValue(r, b, id, old)
			} else {
				wantMiss(r, b, id)
			}
		}
	})
}

func TestRememberedMissesLeaveRoomForValuesAcrossRestarts(t *testing.T) {
	onEach(t, thermos.Options{MaxMemory: 1 << 20, Policy: thermos.NoEviction}, func(r *rig) {
		opts := options{MissingTTL: time.Hour, LoadMany: func(context.Context, []int) (map[int]row, error) { return nil, nil }}
		ids := make([]int, 600)
		remembered := func(round int) int64 {
			for i := range ids {
				ids[i] = round*len(ids) + i
			}
			a, _ := pair(r, opts)
			for range 2 {
				must(r, errOnly(a.GetMany(r.Context(), ids)))
			}
			return a.Stats().MissCauses.Remembered
		}
		if n := remembered(0); n < 300 || n > 500 {
			r.Errorf("%d misses are remembered in 1 MiB", n)
		}
		if r.kind != "fleet" { // where each run of a node has its share
			r.restart()
			equal(r, "further misses", remembered(1) < 10, true)
		}
	})
}

func TestStatsCountHitsMissesAndLoads(t *testing.T) {
	onEach(t, thermos.Options{}, func(r *rig) {
		a, _ := pair(r, options{Tags: byGroup, MissingTTL: time.Hour, Load: func(ctx context.Context, id int) (row, error) {
			time.Sleep(3 * time.Millisecond)
			return new(source).load(ctx, id)
		}})
		for range 3 {
			must(r, errOnly(a.GetMany(r.Context(), []int{1, -1})))
		}
		s := a.Stats()
		equal(r, "hits, misses and loads", [4]int64{s.Hits, s.DecodedHits, s.Misses, s.Loads}, [4]int64{2, 0, 4, 2})
		equal(r, "causes", s.MissCauses, thermos.MissCauses{Absent: 2, Remembered: 2})
		equal(r, "quick loads", s.LoadHistogram[4], thermos.Bucket{UpTo: 2500 * time.Microsecond})
		equal(r, "all loads", s.LoadHistogram[15], thermos.Bucket{UpTo: 10 * time.Second, Count: 2})
		equal(r, "their time", s.LoadTime.Total >= 6*time.Millisecond && s.LoadTime.Max < s.LoadTime.Total, true)
	})
}

func TestCycleOfGetOrLoadIsAnErrorToo(t *testing.T) {
	type loader interface {
		GetOrLoad(context.Context, string, func(context.Context) ([]byte, error), ...thermos.SetOption) ([]byte, error)
	}
	onEach(t, thermos.Options{}, func(r *rig) {
		for _, caches := range [][]thermos.Backend{{r.a}, {r.a, r.a}, {r.a, r.b}} {
			var arrived sync.WaitGroup
			arrived.Add(len(caches))
			var once [2]sync.Once
			var get func(ctx context.Context, c loader, id int) ([]byte, error)
			get = func(ctx context.Context, c loader, id int) ([]byte, error) {
				return c.GetOrLoad(ctx, fmt.Sprint(id), func(ctx context.Context) ([]byte, error) {
					once[id].Do(arrived.Done)
					arrived.Wait()
					return get(ctx, c, (id+1)%len(caches))
				})
			}
			errs := make(chan error)
			for id, c := range caches {
				go func() { errs <- errOnly(get(r.Context(), c.(loader), id)) }()
			}
			for range caches {
				wantErr(r, <-errs, thermos.ErrLoadCycle)
			}
		}
	})
}

func TestChangeOfOneKeyWinsOverABatchAndSparesTheRest(t *testing.T) {
	onEach(t, thermos.Options{}, func(r *rig) {
		other := newTable(r, r.b, "rows", options{})
		a := newTable(r, r.a, "rows", options{LoadMany: func(ctx context.Context, ids []int) (map[int]row, error) {
			found := map[int]row{}
			for _, id := range ids {
				found[id] = row{ID: id}
			}
			return found, errors.Join(other.Set(ctx, 0, row{Edition: 7}), errOnly(other.Delete(ctx, 2)), errOnly(other.Delete(ctx, 4)))
		}})
		got, err := a.GetMany(r.Context(), []int{0, 1, 2, 3, 4})
		must(r, err)
		equal(r, "values", len(got), 5)
		r.settle()
		wantValue(r, other, 0, row{Edition: 7})
		wantValue(r, other, 1, row{ID: 1})
		wantMiss(r, other, 2)
		wantValue(r, other, 3, row{ID: 3})
		wantMiss(r, other, 4)
	})
}

func TestBatchOfLoadsIsStoredInOneStep(t *testing.T) {
	t.Parallel()
	r := &rig{T: t}
	r.openCache(thermos.Options{MaxMemory: 1 << 20})
	steps := 0
	request := backend.Request{
		Wants: []backend.Want{{Key: "a"}, {Key: "b"}, {Key: "c"}},
		Load: func(_ context.Context, wants []int) []backend.Result {
			steps = 0
			return slices.Repeat([]backend.Result{{Write: backend.PutBytes([]byte("v"), backend.Terms{})}}, len(wants))
		},
		Guard: func(step func()) {
			steps++
			step()
		},
	}
	must(r, errOnly(r.a.Storage().Load(r.Context(), &request)))
	equal(r, "steps after the load", steps, 1)
	equal(r, "entries", r.a.(*thermos.Cache).Len(), 3)
}
