// Package arena keeps a cache's records in append-only logs of mapped segment files. It only
// puts its parts together, each of which is a package below it. docs/format.md gives the
// layouts, and docs/architecture.md the order of stores that recovery relies on.
//
// It is not a supported API.
package arena

import (
	"context"
	"fmt"
	"sync"

	"github.com/thermos-cache/thermos/arena/logs"
	"github.com/thermos-cache/thermos/arena/meta"
	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/pager"
	"github.com/thermos-cache/thermos/arena/pool"
	"github.com/thermos-cache/thermos/arena/recovery"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/arena/syncer"
	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/internal/sys/grace"
)

// An Arena is the files of one cache. Its parts are safe for concurrent use.
type Arena struct {
	*segment.Table
	Pool   *pool.Pool
	Logs   *logs.Set
	Pager  *pager.Pager
	Syncer *syncer.Syncer
	State  *meta.State
	Dir    *disk.Dir
	Lock   *disk.Lock // nil in a view

	Readers *grace.Readers
	Epoch   *grace.Epoch

	open   sync.RWMutex
	closed bool
}

// Open maps a folder's files and chains their segments. An owner also takes the lock, and
// creates the folder if need be. The caller goes on with the recovery, and ends it with Settle.
func Open(dir *disk.Dir, readOnly bool, system *pager.System) (*Arena, *recovery.Recovery, error) {
	a := &Arena{Table: segment.NewTable(), State: meta.NewState(dir), Dir: dir, Readers: new(grace.Readers), Epoch: new(grace.Epoch)}
	a.Pool = pool.New(a.Table, dir, a.Readers)
	a.Logs = logs.New(a.Table, a.Pool, a.State, dir, a.Readers, a.Epoch)
	a.Pager = pager.New(a.Table, a.Logs)
	if system != nil {
		a.Pager.System = *system
	}
	if !readOnly {
		var err error
		a.Lock, err = recovery.Claim(dir)
		if err != nil {
			return nil, nil, err
		}
		// The next owner would overwrite what a pin protects.
		a.OnUnused = a.Lock.Release
	}
	rc, err := recovery.Open(dir, readOnly, a.Table, a.Pool, a.Logs, a.Pager)
	if err != nil {
		a.Close()
		return nil, nil, err
	}
	a.Syncer = syncer.New(dir, a.Table, a.Pool, a.Logs, rc.Meta())
	return a, rc, nil
}

// Settle ends a recovery.
func (a *Arena) Settle(rc *recovery.Recovery) (recovery.Settled, error) {
	settled, err := rc.Settle()
	a.Syncer.Inherited = settled.Inherited
	return settled, err
}

// ReadOnly reports whether the arena is an onlooker's.
func (a *Arena) ReadOnly() bool { return a.Lock == nil }

// FixedBytes returns the disk that the small files take with so many writers, in whole blocks.
func FixedBytes(writers int) int64 {
	return meta.DiskBytes(writers*segment.Classes) + int64(writers-1)*segment.Classes*logs.DigestFileSize
}

// SyncFor returns the need for a sync if a power cut could take the record at a place in a log.
func (a *Arena) SyncFor(id segment.LogID, pos segment.Pos) need.Need {
	if n := a.Syncer.Need(); a.Logs.Unsynced(id, pos) {
		return n
	}
	return nil
}

// Meet meets one of the needs that are the arena's. The caller has no lock.
func (a *Arena) Meet(ctx context.Context, n need.Need) error {
	if spans, ok := n.(need.Bytes); ok {
		return a.Pager.Fetch(ctx, spans)
	}
	// Every writer may want the same header, and the pager bounds the threads that wait for it.
	if h, ok := n.(need.Header); ok && !h.InRAM(0, segment.HeaderSize) {
		if err := a.Pager.Fetch(ctx, need.Bytes{{Segment: h.Segment, Length: segment.HeaderSize}}); err != nil {
			return err
		}
	}
	if ctx.Done() == nil { // which needs no closure
		return a.meet(n)
	}
	return pager.Within(ctx, func() error { return a.meet(n) })
}

func (a *Arena) meet(n need.Need) error {
	switch n := n.(type) {
	case need.Header:
		return a.whileOpen(func() error { return a.prepareMarks(n.Segment) })
	case need.Segment:
		return a.whileOpen(func() error { return a.supply(n) })
	case need.Growth:
		return a.whileOpen(func() error {
			a.Pool.RetryGrowth()
			return nil
		})
	case need.Sync:
		return a.Syncer.Meet(n)
	}
	panic(fmt.Sprintf("arena: %T is not its need", n))
}

// supply also fetches the page that an append stores its digest into. The pager has no belief in
// that one, but after each loss a log's next append needs its head, and so comes here.
func (a *Arena) supply(n need.Segment) error {
	if a.Losing.Load() && n.Log.Writer() == 0 {
		a.State.Fetch()
	}
	return a.Logs.Log(n.Log).Supply(n.Bytes, n.Reserve)
}

func (a *Arena) prepareMarks(s *segment.Segment) error {
	if !s.Hold() {
		return nil
	}
	defer s.Drop()
	return s.PrepareMarks(a.Logs.Busy())
}

// whileOpen keeps Close from coming while fn may be changing a file.
func (a *Arena) whileOpen(fn func() error) error {
	a.open.RLock()
	defer a.open.RUnlock()
	if a.closed {
		return syncer.ErrClosed
	}
	return fn()
}

// Shut waits for the work on files that is under way, and lets no more begin.
func (a *Arena) Shut() {
	a.open.Lock()
	defer a.open.Unlock()
	a.closed = true
}

// Close unmaps the files without syncing them. No reader or writer may be inside, or start.
func (a *Arena) Close() {
	a.Shut()
	a.Logs.Close()
	a.Readers.Collect()
	a.State.Close()
	a.Table.Close()
}
