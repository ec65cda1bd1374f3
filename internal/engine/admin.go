package engine

import (
	"context"
	"errors"
	"fmt"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/check"
	"github.com/thermos-cache/thermos/internal/errs"
	"github.com/thermos-cache/thermos/internal/lookup"
	"github.com/thermos-cache/thermos/internal/reclaim"
	"github.com/thermos-cache/thermos/internal/sys/disk"
)

// Clear deletes every key. The files are freed in the background.
func (c *Engine) Clear() error {
	c.wakeUp()
	if err := c.Writable(); err != nil {
		return err
	}
	defer c.background.reclaiming.Wake()
	defer c.store.TellFaults()
	for _, f := range c.arena.Logs.Files() {
		if f.Open { // its mark is stored even if this fails
			_ = c.store.Meet(context.Background(), need.Header{Segment: f.Segment})
		}
	}
	marked, err := c.clearLogs()
	if err != nil || marked {
		return err
	}
	// A file that is gone has been given up, and the rest is synced.
	if err := c.arena.Syncer.Sync(); !errors.Is(err, disk.ErrGone) {
		return err
	}
	return nil
}

func (c *Engine) clearLogs() (marked bool, err error) {
	x := c.store.LockAll()
	defer x.Unlock()
	if err := c.Writable(); err != nil {
		return false, err
	}
	if err := c.forgetEntries(x); err != nil {
		return false, err
	}
	for !c.arena.Guard(func() { marked = c.arena.Logs.Clear() }) {
	}
	return marked, nil
}

// Compact moves every entry to the head of a log, so that no dead bytes are left, and gives the disk back.
func (c *Engine) Compact() error {
	if err := c.Writable(); err != nil {
		return err
	}
	c.admin.Lock()
	defer c.admin.Unlock()
	if err := c.drive(c.room.NewCompaction().Step); err != nil {
		return err
	}
	defer c.arena.Readers.Collect()
	if err := c.arena.Syncer.Sync(); err != nil {
		return err
	}
	if err := c.drive(c.room.GiveBack); err != nil {
		return err
	}
	_ = c.arena.Pool.DeleteReleased() // or the background does
	c.checkpointer.saveOrLog(anew)    // even if nothing moved: it may be damaged
	return nil
}

// ExpireNow removes the entries whose deadlines have passed, and returns their number.
func (c *Engine) ExpireNow() (int, error) {
	if err := c.Writable(); err != nil {
		return 0, err
	}
	before := c.store.Counters().Expired.Load()
	err := c.drive(func(w *reclaim.Worker) (need.Need, error) {
		more, n := c.room.Expire(w)
		if more && n == nil {
			n = need.Turn{}
		}
		return n, nil
	})
	return int(c.store.Counters().Expired.Load() - before), err
}

// A Fault is damage in one of the files.
type Fault = segment.Fault

// Check verifies every record, every entry, the metadata, the checkpoint and the cache's own
// accounts, and returns the faults that it finds. It drops no entry. Other calls go on meanwhile.
func (c *Engine) Check() ([]segment.Fault, error) {
	if !c.Closed() && c.room.HasOrphans() {
		if err := c.drive(c.room.FindOrphans); err != nil {
			return nil, err
		}
	}
	c.checkpointer.mu.Lock()
	defer c.checkpointer.mu.Unlock()
	if c.Closed() {
		return nil, errs.ErrClosed
	}
	r, view := &c.recovery, c.config.ReadOnly
	k := check.Checker{Store: c.store, Reader: c.Reader, NoOrphans: !view || r.noOrphans}
	k.Spotless = func() bool { return len(r.Faults) == 0 && r.Dropped == 0 && c.store.Counters().Damaged.Load() == 0 }
	for i := 0; view && i < len(r.Faults); i++ { // an owner has dealt with these
		k.Add(r.Faults[i])
	}
	err := k.Run()
	limit := c.budget.Plan().Limit
	if used := c.budget.UsedMemory(); used > max(limit, c.budget.Plan().Limit) && !view {
		k.Add(segment.Fault{Reason: fmt.Sprintf("the cache uses %d bytes, over its limit of %d", used, limit)})
	}
	if err == nil && c.store.Overtaken() {
		err = errs.ErrIncomplete
	}
	return k.Faults(), err
}

// Repair drops the entries that Check finds damaged, and rewrites the rest so that
// no trace of the damage is left in the files. It returns the faults that there were.
func (c *Engine) Repair() ([]segment.Fault, error) {
	if err := c.Writable(); err != nil {
		return nil, err
	}
	faults, err := c.Check()
	if err != nil {
		return nil, err
	}
	// Reading an entry drops it if it is damaged.
	if err := c.Walk("", true, func(string, []byte, lookup.Attrs) bool { return true }); err != nil {
		return faults, err
	}
	return faults, c.Compact()
}
