// Package writetest joins the parts of a cache for the tests of packages write, reclaim, lookup and
// check. There is no engine over them: no background work, no checkpoint and no change of settings.
package writetest

import (
	"bytes"
	"errors"
	"testing"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/evict"
	"github.com/thermos-cache/thermos/expire"
	"github.com/thermos-cache/thermos/internal/budget"
	"github.com/thermos-cache/thermos/internal/clock"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/errs"
	"github.com/thermos-cache/thermos/internal/lookup"
	"github.com/thermos-cache/thermos/internal/reclaim"
	"github.com/thermos-cache/thermos/internal/store"
	"github.com/thermos-cache/thermos/internal/storetest"
	"github.com/thermos-cache/thermos/internal/testkit"
	"github.com/thermos-cache/thermos/internal/write"
)

// Limit is the bytes that the parts may take.
const Limit = 2 << 20

// Parts have one writer at work.
type Parts struct {
	Disk   storetest.Disk
	Clock  *testkit.Clock
	Store  *store.Store
	Budget *budget.Budget
	Room   *reclaim.Reclaimer
	Driver *write.Driver
	Reader *lookup.Reader
	t      testing.TB
}

// New returns empty parts, which are closed at clean-up.
func New(t testing.TB, policy evict.Policy) *Parts {
	p, ranker, adaptive := &Parts{t: t, Clock: testkit.NewClock()}, new(evict.Ranker), new(evict.Adaptive)
	p.Store = storetest.New(t, storetest.Arena(t, p.Disk.Dir(t), nil))
	p.Store.Recover().End()
	p.Budget = budget.New(p.Store, adaptive)
	t.Cleanup(p.Budget.Ghosts.Drop)
	c := clock.New(p.Clock.Now, &ranker.Clock, func() {})
	p.Room = reclaim.New(p.Store, p.Budget, c, ranker, adaptive, reclaim.Background{
		Wake: func() {}, FetchAhead: func(need.Bytes) bool { return false },
	})
	scaler := write.NewScaler(p.Store, p.Budget, 1, func() int { return 0 })
	p.Driver = write.New(write.Config{
		Store: p.Store, Budget: p.Budget, Reclaimer: p.Room, Scaler: scaler, Clock: c, FitCheckpoint: func() {},
	})
	p.Reader = lookup.New(p.Store, ranker, c, p.Driver)

	settings := budget.DefaultSettings()
	settings.MaxMemory, settings.Policy = Limit, policy
	ranker.SetFamily(policy.Family())
	ranker.TuneLFU(settings.LFULogFactor, settings.LFUDecayTime)
	c.Advance()
	p.Store.Arena().Logs.Protect(settings.Protection())
	scaler.SetLimit(Limit)
	p.Budget.SetPlan(budget.NewPlan(settings, Limit, false))
	return p
}

// Set stores a value.
func (p *Parts) Set(key string, value []byte, terms write.Terms) error {
	return p.Driver.Set(p.t.Context(), key, value, entry.TypeBytes, terms)
}

// Fill sets the keys from..to-1 to values of one size.
func (p *Parts) Fill(from, to, size int, terms write.Terms) {
	p.t.Helper()
	for i := from; i < to; i++ {
		testkit.Must(p.t, p.Set(testkit.KeyOf(i), testkit.ValueOf(i, size), terms))
	}
}

// For returns the terms of an entry that lasts so many milliseconds from now.
func (p *Parts) For(ms int64) write.Terms {
	return write.Terms{Deadline: expire.Deadline(p.Clock.Now().UnixMilli() + ms)}
}

// Get returns a key's value, or nil for a miss.
func (p *Parts) Get(key string, mode lookup.Mode) []byte {
	p.t.Helper()
	value, err := p.Reader.Get(p.t.Context(), []byte{}, key, mode, new(lookup.Attrs))
	if errors.Is(err, errs.ErrNotFound) {
		return nil
	}
	testkit.Must(p.t, err)
	return value
}

// Want fails the test unless a key has a value, or with nil has none.
func (p *Parts) Want(key string, want []byte) {
	p.t.Helper()
	if got := p.Get(key, lookup.Peek); !bytes.Equal(got, want) || (got == nil) != (want == nil) {
		p.t.Fatalf("%.20q has %d bytes %.20q, want %d bytes %.20q", key, len(got), got, len(want), want)
	}
}

// Present counts the keys from..to-1 that exist, without touching them.
func (p *Parts) Present(from, to int) (n int) {
	for i := from; i < to; i++ {
		if p.Get(testkit.KeyOf(i), lookup.Peek) != nil {
			n++
		}
	}
	return n
}

// Damage flips a bit in the files wherever they have these bytes.
func (p *Parts) Damage(b []byte) {
	p.t.Helper()
	found := false
	for s := range p.Store.Arena().All {
		if at := bytes.Index(s.File().Bytes()[segment.HeaderSize:], b); at >= 0 {
			s.File().Bytes()[segment.HeaderSize+at] ^= 1
			found = true
		}
	}
	if !found {
		p.t.Fatalf("no file has %.20q", b)
	}
}
