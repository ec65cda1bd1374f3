package tables

import (
	"context"
	"strings"
	"sync"
	"testing"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/backend"
	"github.com/thermos-cache/thermos/internal/table"
)

// A slowSweep is a backend in which a sweep stops once it has decided to remove an entry.
type slowSweep struct {
	backend.Store
	gate
	once sync.Once
}

func (s *slowSweep) Storage() backend.Store { return s }

func (s *slowSweep) Update(ctx context.Context, key string, decide func(backend.Item) (backend.Write, error)) error {
	return s.Store.Update(ctx, key, func(it backend.Item) (backend.Write, error) {
		if stored, _ := table.ParseKey(key); stored.Kind == table.PlainKey {
			s.once.Do(func() {
				close(s.entered)
				<-s.opened
			})
		}
		return decide(it)
	})
}

// A noResume is a backend whose tables never learn that another's sweep is due. One that
// has just been made would otherwise run that sweep itself, if it happened to look late enough.
type noResume struct{ backend.Store }

func (n noResume) Storage() backend.Store { return n }

func (n noResume) Read(ctx context.Context, q backend.Query, items []backend.Item) error {
	if strings.HasSuffix(q.Keys[0], "sweep") {
		return backend.ErrBusy
	}
	return n.Store.Read(ctx, q, items)
}

// clearSlowly returns when the sweep of a Clear is about to remove the table's one entry. finish lets it end.
func (r *rig) clearSlowly() (finish func()) {
	slow := &slowSweep{Store: r.b.Storage(), gate: gate{make(chan struct{}), make(chan struct{})}}
	must(r, newTable(r, slow, "rows", options{}).Clear(r.Context()))
	<-slow.entered
	r.settle()
	return func() {
		close(slow.opened)
		r.eventually("the sweep has ended", func() bool {
			return !strings.Contains(strings.Join(r.storedKeys(table.BookkeepingKey), " "), "sweep")
		})
		r.settle()
	}
}

func TestSweepSparesALoadThatBeganAfterTheClear(t *testing.T) {
	for name, version := range map[string]string{"same shape": "", "another shape": "old"} {
		t.Run(name, func(t *testing.T) {
			onEach(t, thermos.Options{}, func(r *rig) {
				var s source
				a := newTable(r, noResume{r.a.Storage()}, "rows", options{Load: s.load})
				must(r, newTable(r, noResume{r.b.Storage()}, "rows", options{Version: version}).Set(r.Context(), 1, row{Edition: 7}))
				finishSweep := r.clearSlowly()
				finishLoad := s.begin(r, a, 1)
				finishSweep()
				must(r, errOnly(finishLoad()))
				wantValue(r, a, 1, row{1, "g", 0})
				equal(r, "loads", s.calls.Load(), 1)
			})
		})
	}
}

func TestSweepSparesASetAfterTheClear(t *testing.T) {
	onEach(t, thermos.Options{}, func(r *rig) {
		a := newTable(r, noResume{r.a.Storage()}, "rows", options{})
		b := newTable(r, noResume{r.b.Storage()}, "rows", options{})
		must(r, a.Set(r.Context(), 1, row{ID: 1}))
		finishSweep := r.clearSlowly()
		must(r, a.Set(r.Context(), 1, row{ID: 1}))
		finishSweep()
		wantValue(r, a, 1, row{ID: 1})
		wantValue(r, b, 1, row{ID: 1})
	})
}
