package engine

import (
	"errors"
	"fmt"
	"log/slog"

	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/errs"
	"github.com/thermos-cache/thermos/internal/store"
	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/internal/sys/lock"
)

// Owns reports whether the folder now at Dir is the one that this engine holds as its owner.
func (c *Engine) Owns() bool {
	if c.Writable() == nil && !c.arena.Dir.AtPath() {
		c.clock.Begin() // an idle cache has not noticed
		return false
	}
	return c.Writable() == nil
}

// wakeUp begins a call that stores without the driver.
func (c *Engine) wakeUp() {
	if c.Slept() {
		c.verifyFolder()
	}
	c.clock.Begin()
}

// verifyFolder makes a removed folder anew, and stops every store into one that has become another's.
func (c *Engine) verifyFolder() {
	c.folderMu.Lock()
	defer c.folderMu.Unlock()
	defer c.SetSlept(false)
	if c.config.ReadOnly || c.Closed() {
		return
	}
	state, err := c.arena.Lock.Verify()
	if state == disk.FolderRemoved {
		err = c.remakeFolder()
		if err != nil && !c.arena.Dir.AtPath() {
			c.Halt(fmt.Errorf("%w: it was removed, and cannot be made anew: %w", errs.ErrFolderLost, err))
		}
	}
	if lost := c.arena.Dir.Err(); lost != nil {
		c.Halt(lost)
		err = lost
	} else if !c.arena.Lock.Settled() {
		c.clock.Begin() // it takes more ticks
	}
	c.folderTrouble.log(c.log, "thermos: trouble with the cache's folder", err)
}

func (c *Engine) remakeFolder() error {
	if !c.checkpointer.mu.TryLock() {
		return nil // until the next tick
	}
	defer c.checkpointer.mu.Unlock()
	if err := c.arena.Syncer.Restart(c.restart); err != nil {
		return err
	}
	c.checkpointer.forget()
	c.log.Warn("thermos: the cache's folder was removed; it has been made anew, and the cache is empty", "dir", c.Dir())
	return c.arena.Syncer.Sync()
}

func (c *Engine) restart() error {
	// Every write now waits for verifyFolder, so none goes to both folders.
	c.SetSlept(true)
	c.store.Barrier()
	if err := c.arena.Lock.Remake(); err != nil {
		return err
	}
	c.arena.State.Forget()
	x := c.store.LockAll()
	defer x.Unlock()
	if err := c.forgetEntries(x); err != nil {
		c.Halt(errors.Join(errs.ErrFolderLost, err))
		return err
	}
	c.arena.Logs.Restart()
	c.Resume()
	return nil
}

// forgetEntries empties the tables. The caller deals with the logs.
func (c *Engine) forgetEntries(x store.Exclusive) error {
	if err := x.Reset(index.SizeFor(0), index.SizeFor(0)); err != nil {
		return err
	}
	x.ChangedAll()
	for w := range c.Workers {
		w.Reset()
	}
	c.budget.Ghosts.Drop()
	c.budget.DropClaims()
	return nil
}

// A lastError is that of work which is repeated.
type lastError string

// log logs an error, unless it is the same as the last time.
func (last *lastError) log(log *slog.Logger, message string, err error) {
	if err == nil || errors.Is(err, errs.ErrClosed) {
		*last = ""
	} else if err.Error() != string(*last) {
		*last = lastError(err.Error())
		lock.MayWait("logging")
		log.Error(message, "error", err)
	}
}
