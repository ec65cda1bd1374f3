package engine

import (
	"context"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/internal/errs"
)

// noOrphans is the place, among the stored settings, of a 1 that says that the checkpoint has no chunk
// without a value. Only Close stores it, so any other end has the next owner look for such chunks.
const noOrphans = 6

// Close syncs the cache, saves its index so that the next Open is quick, and releases the folder.
func (c *Engine) Close() error {
	if c.Slept() {
		c.verifyFolder()
	}
	lost := c.Halted()
	if !c.shut() {
		return nil
	}
	defer c.release()
	if c.config.ReadOnly || lost != nil {
		return lost
	}
	c.abandonUploads()
	settings := c.stored.Stored()
	if c.checkpointer.saveOrLog(atClose) && !c.room.HasOrphans() {
		settings[noOrphans] = 1
	}
	c.arena.Syncer.SetSettings(settings)
	err := c.arena.Syncer.Close(true)
	c.publish()
	return err
}

// abandonUploads keeps the chunks of unfinished and dead values out of the checkpoint.
func (c *Engine) abandonUploads() {
	x := c.store.LockAll()
	x.AbandonUploads()
	x.Unlock()
	w := c.store.Writer(0)
	for c.store.Dropping() {
		var n need.Need
		w.Lock()
		completed := c.arena.Guard(func() { n = w.DropQueued() })
		if !completed {
			w.Faulted(nil)
		}
		w.Unlock()
		if n != nil && c.store.Meet(context.Background(), n) != nil {
			return // the next owner finds them
		}
	}
}

// kill ends the engine as a kill of the process would: nothing more is written.
func (c *Engine) kill() {
	if c.shut() {
		c.release()
	}
}

// shut returns when nobody is inside, or can enter. If another has shut the
// engine, it waits until that has released it, and returns false.
func (c *Engine) shut() bool {
	if !c.store.Shut() {
		<-c.done
		return false
	}
	c.Halt(errs.ErrClosed)
	c.background.stop()
	c.folderMu.Lock()
	c.folderMu.Unlock() //nolint:staticcheck // having had it is the point
	c.admin.Lock()
	c.store.Barrier()
	c.arena.Readers.Wait()
	c.arena.Shut()
	return true
}

// release gives up memory, files and the lock.
func (c *Engine) release() {
	defer close(c.done)
	defer c.admin.Unlock()
	c.store.TellFaults()
	c.checkpointer.mu.Lock()
	defer c.checkpointer.mu.Unlock()
	_ = c.arena.Syncer.Close(false) // it writes nothing
	if c.budget.Plan() != nil {
		c.final.Store(new(c.counters()))
		c.budget.Ghosts.Drop()
	}
	c.store.Close()
	c.arena.Close()
}
