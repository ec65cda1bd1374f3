//go:build unix

package disk

import (
	"errors"
	"os"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// A Lock is the ownership of a folder. The system drops it when the process ends.
//
// It is a lock on the folder itself, which no deleting of files undoes, and which
// onlookers can ask about without taking it. The two lock files exclude release 1,
// and other machines, to which NFS does not show a folder's lock.
type Lock struct {
	dir      *Dir
	resolved string // the path without links, when it was locked

	mu    sync.Mutex
	claim *claim // nil once released
	state FolderState
	names int // how many the folder had when Verify last missed a lock file, or -1
}

// A claim is the locks on one folder.
type claim struct {
	folder       folder
	onFolder     bool // the file system can lock folders
	owner, alive lockFile
}

// Lock takes the folder, or gives ErrLocked at once. From then on the Dir works on
// that folder, and not on its path.
func (d *Dir) Lock() (*Lock, error) {
	self, err := folder{path: d.Path}.openSelf()
	if err != nil {
		return nil, err
	}
	c := newClaim(d.Path, self)
	err = c.lockFolder()
	if err == nil {
		err = c.lockFiles()
	}
	if err != nil {
		c.release()
		return nil, portable(err)
	}
	c.folder.sweep()
	d.held.Store(&hold{folder: c.folder})
	resolved, _ := filepath.EvalSymlinks(d.Path) // without it, Remake makes no link's target
	return &Lock{dir: d, resolved: resolved, claim: c, names: -1}, nil
}

func newClaim(path string, self *os.File) *claim {
	return &claim{folder: folder{path, self}, owner: lockFile{name: LockName}, alive: lockFile{name: AliveName}}
}

// lockFolder waits a moment for a holder that is no owner: systemd-tmpfiles locks
// each folder while it cleans it.
func (c *claim) lockFolder() (err error) {
	for range lockTries {
		c.onFolder, err = tryLock(c.folder.file, unix.LOCK_EX)
		switch {
		case c.onFolder:
			return pathError("lock", c.folder.path, showLock(c.folder.file, true))
		case unsupported(err), errors.Is(err, unix.EBADF): // some lock only what is open for writing
			return nil
		case err != nil:
			return err
		}
		if owned, err := c.folder.owned(); err != nil {
			return err
		} else if owned {
			break
		}
		time.Sleep(lockPause)
	}
	return ErrLocked
}

// lockFiles goes on without a file that a full disk has no room for, or that
// onlookers will not let go of. Verify tries again.
func (c *claim) lockFiles() error {
	switch err := c.owner.take(c.folder); {
	case err == nil && !c.owner.locked:
		return ErrLocked
	case err != nil && (!noSpace(err) || !c.onFolder):
		return err
	}
	for range lockTries {
		if err := c.alive.take(c.folder); noSpace(err) || c.alive.locked {
			return nil
		} else if err != nil {
			return err
		}
		// Onlookers share it. One who does not is a release 1 owner whose other file was deleted.
		if shared, err := tryLock(c.alive.file, unix.LOCK_SH); err != nil {
			return err
		} else if !shared {
			return ErrLocked
		}
		time.Sleep(lockPause)
	}
	return nil
}

func (c *claim) release() {
	c.alive.close()
	c.owner.close()
	_ = showLock(c.folder.file, false) // closing does it too
	unlockAndClose(c.folder.file)
}

// Release gives the folder up. Later changes through its Dir fail.
func (l *Lock) Release() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.claim != nil {
		l.dir.release()
		l.claim.release()
		l.claim, l.state = nil, FolderTaken
	}
}
