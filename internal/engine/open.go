package engine

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"

	"github.com/thermos-cache/thermos/arena"
	"github.com/thermos-cache/thermos/arena/recovery"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/errs"
	"github.com/thermos-cache/thermos/internal/store"
	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/snapshot"
)

// Open opens the cache in dir, and creates both if need be.
func Open(dir string, config Config) (*Engine, error) {
	testHook(&config)
	c, err := open(dir, config)
	if err != nil {
		return nil, err
	}
	if err := c.start(); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	if config.test.opened != nil {
		config.test.opened(c)
	}
	return c, nil
}

// open returns a recovered cache whose background work has not started.
func open(dir string, config Config) (*Engine, error) {
	// A view that its owner overtakes as it opens can come out empty.
	const tries = 3
	for try := 1; ; try++ {
		c, settled, err := openOnce(dir, config)
		if err != nil || !settled.Wiped || try == tries {
			return c, err
		}
		c.kill()
	}
}

func folderAt(dir string) (*disk.Dir, error) {
	if dir == "" {
		return nil, errs.Explain(errs.ErrInvalid, "the name of the folder is empty")
	}
	path, err := filepath.Abs(dir) // the working directory may change
	return &disk.Dir{Path: path}, err
}

func openOnce(dir string, config Config) (c *Engine, settled recovery.Settled, err error) {
	folder, err := folderAt(dir)
	if err != nil {
		return nil, settled, err
	}
	folder.Observer = config.test.observer
	c = &Engine{config: config, log: cmp.Or(config.Logger, slog.New(slog.DiscardHandler)), done: make(chan struct{})}
	source, rc, err := c.openFiles(folder)
	if err != nil {
		return nil, settled, err
	}
	defer source.Close()
	s, err := store.New(c.arena)
	if err != nil {
		c.arena.Close()
		return nil, settled, err
	}
	c.assemble(s)
	settled, err = c.recover(source, rc)
	if err != nil {
		c.kill()
		return nil, settled, err
	}
	return c, settled, nil
}

// openFiles opens the checkpoint first in a view, so that it is no newer than the logs; and
// last for an owner, so that it is no older than the lock.
func (c *Engine) openFiles(folder *disk.Dir) (source *snapshot.Source, rc *recovery.Recovery, err error) {
	var sourceErr error
	if c.config.ReadOnly {
		source, sourceErr = snapshot.OpenSource(folder)
	}
	c.arena, rc, err = arena.Open(folder, c.config.ReadOnly, c.config.test.system)
	if err != nil {
		if source != nil {
			source.Close()
		}
		return nil, rc, err
	}
	if !c.config.ReadOnly {
		source, sourceErr = snapshot.OpenSource(folder)
	}
	if sourceErr != nil {
		c.arena.Close()
		return nil, rc, fmt.Errorf("thermos: %w", sourceErr)
	}
	return source, rc, nil
}

// start puts the options in force, and starts the background work.
func (c *Engine) start() error {
	if kind := c.arena.Dir.Network(); kind != "" {
		c.log.Warn("thermos: the folder may be on a network file system, where the lock and the page cache may not hold for all who open it",
			"dir", c.Dir(), "type", kind)
	}
	if !c.config.ReadOnly {
		if err := c.applyOptions(); err != nil {
			return err
		}
	}
	c.arena.Readers.Collect()
	c.store.TellFaults()
	if !c.config.test.manual {
		c.background.start()
	}
	return nil
}

func (c *Engine) applyOptions() error {
	if next := c.config.Override(c.Settings()); next != c.Settings() {
		if err := c.configure(next); err != nil {
			return err
		}
	}
	if c.config.CacheDirTag {
		if err := c.arena.Dir.WriteCacheDirTag(); err != nil {
			return fmt.Errorf("thermos: %w", err)
		}
	}
	c.publish()
	// Only now: a listener that calls the cache cannot have it before Open returns.
	if l := c.config.Listener; l != nil {
		c.SetListener(l)
		c.setHooks(l.Add)
	}
	return nil
}

func (c *Engine) setHooks(removed func(string, entry.Cause)) {
	x := c.store.LockAll()
	defer x.Unlock()
	x.SetHooks(store.Hooks{
		Removed: removed, Wake: c.background.reclaiming.Wake,
		Fault: func(f segment.Fault) { c.log.Warn("thermos: damage found", "fault", f.String()) },
	})
}
