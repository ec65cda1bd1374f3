package storetest

import (
	"testing"

	"github.com/thermos-cache/thermos/arena"
	"github.com/thermos-cache/thermos/arena/pager"
	"github.com/thermos-cache/thermos/arena/recovery"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/internal/testkit"
)

// Limit is the bytes that an arena may take after Settle.
const Limit = 1 << 20

// Begin opens a folder as its owner, and leaves the recovery to the caller. system may be nil.
// The arena is closed at clean-up. Closing it sooner is a kill, unless its syncer was closed first.
func Begin(t testing.TB, dir *disk.Dir, system *pager.System) (*arena.Arena, *recovery.Recovery) {
	t.Helper()
	a, rc, err := arena.Open(dir, false, system)
	testkit.Must(t, err)
	t.Cleanup(a.Close)
	return a, rc
}

// Settle ends a recovery, and gives the arena room. It does not sync.
func Settle(t testing.TB, a *arena.Arena, rc *recovery.Recovery) recovery.Settled {
	t.Helper()
	settled, err := a.Settle(rc)
	testkit.Must(t, err)
	SetLimit(a, Limit)
	return settled
}

// SetLimit lets an arena take so many bytes.
func SetLimit(a *arena.Arena, limit int64) {
	a.Pool.SetLimit(limit, 1)
	a.Pool.SetCapacity(limit)
}

// Arena returns a new arena that has been synced.
func Arena(t testing.TB, dir *disk.Dir, system *pager.System) *arena.Arena {
	t.Helper()
	a, rc := Begin(t, dir, system)
	Settle(t, a, rc)
	testkit.Must(t, a.Syncer.Sync())
	return a
}

// Append appends records to a log, and returns where they are. Record i has the hash i, the key KeyOf(i) and the value ValueOf(i, size).
func Append(t testing.TB, a *arena.Arena, id segment.LogID, from, to, size int) (spans []segment.Span) {
	t.Helper()
	l := a.Logs.Log(id)
	for i := from; i < to; i++ {
		draft := segment.Draft{Flags: segment.Entry, Key: testkit.KeyOf(i), Value: testkit.ValueOf(i, size)}
		for n := l.Provide(draft.Cost(), 0); n != nil; n = l.Provide(draft.Cost(), 0) {
			testkit.Must(t, a.Meet(t.Context(), n))
		}
		s, off := l.Append(uint32(i), &draft, 0)
		spans = append(spans, segment.Span{Segment: s, Offset: off, Length: s.End() - off})
	}
	return spans
}
