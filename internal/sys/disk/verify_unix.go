//go:build unix

package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"
)

// Verify says what has become of the folder, and makes deleted lock files again.
// When all is well it costs two stats. With an error the state is the last one known.
func (l *Lock) Verify() (FolderState, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	var err error
	if l.state == FolderHeld {
		err = l.keepLockFiles()
		if errors.Is(err, errRemoved{}) {
			l.state = FolderRemoved
		}
	}
	if l.state == FolderRemoved {
		err = l.checkName()
	}
	return l.state, portable(err)
}

func (l *Lock) lose(what string) {
	l.state = FolderTaken
	l.dir.lose(l.claim.folder, what+"; close the cache and open it again")
}

// keepLockFiles returns errRemoved if the folder is gone, which it cannot be while it holds them.
func (l *Lock) keepLockFiles() error {
	const intruded = "was opened by an older release while its lock files were missing"
	c := l.claim
	if _, err := c.owner.check(c.folder); err != nil {
		return err
	}
	foreignAlive, err := c.alive.check(c.folder)
	if err != nil || c.owner.locked && c.alive.locked {
		return err
	}
	// Release 1 needs both files, so either keeps it out. It makes the second only once
	// it has the first: then it has been in, and has written, even if it has left since.
	exposed := !c.owner.locked && !c.alive.locked
	if exposed && foreignAlive {
		l.lose(intruded)
		return nil
	}
	if settled, err := l.settled(); !settled {
		return err
	}
	if err := c.owner.take(c.folder); err != nil {
		return err
	} else if exposed && !c.owner.locked {
		l.lose(intruded)
		return nil
	}
	err = c.alive.take(c.folder)
	if err == nil {
		l.names = -1
	}
	return err
}

// settled reports whether the folder has lost no names since the last call. While it
// is losing them "rm -rf" may be at work, and a new file would make that fail.
func (l *Lock) settled() (bool, error) {
	self, err := statOf(l.claim.folder.file)
	var names []string
	if err == nil && self.links > 0 {
		names, err = l.claim.folder.names()
	}
	if missing(err) || err == nil && self.links == 0 {
		return false, errRemoved{}
	} else if err != nil {
		return false, err
	}
	before := l.names
	l.names = len(names)
	return before >= 0 && len(names) >= before, nil
}

// checkName looks at what has the removed folder's name now.
func (l *Lock) checkName() error {
	at := folder{path: l.dir.Path}
	err := at.vacant()
	if err == nil {
		var owned bool
		owned, err = at.owned()
		if owned {
			err = ErrLocked
		}
	}
	if l.yield(err) || missing(err) {
		return nil
	}
	return err
}

var errOccupied = errors.New("the folder holds other files")

// vacant returns errOccupied for a folder with more than markers and lock files.
func (f folder) vacant() error {
	names, err := f.names()
	if slices.ContainsFunc(names, func(name string) bool { return !IsMarker(name) && name != LockName && name != AliveName }) {
		return errOccupied
	}
	return err
}

// yield gives the folder up for lost if err says that its name is another's.
func (l *Lock) yield(err error) bool {
	switch {
	case errors.Is(err, ErrLocked):
		l.lose("was removed, and another owner has taken its name")
	case errors.Is(err, errOccupied), errors.Is(err, unix.ENOTDIR):
		l.lose("was removed, and another cache or other files have taken its name")
	}
	return l.state == FolderTaken
}

// Remake makes a folder that Verify found removed anew, but never its parents. It locks
// it and points the Dir at it; files from the old folder give ErrGone. It gives
// ErrFolderLost if someone else was quicker. After any other error it can be called again.
func (l *Lock) Remake() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.state != FolderRemoved {
		return l.dir.Err()
	}
	c, err := l.claimAnew()
	if l.yield(err) {
		return l.dir.Err()
	} else if err != nil {
		return fmt.Errorf("the folder %s was removed, and cannot be made again: %w", l.dir.Path, portable(err))
	}
	l.dir.held.Store(&hold{folder: c.folder})
	l.claim.release()
	l.claim, l.state, l.names = c, FolderHeld, -1
	return nil
}

func (l *Lock) claimAnew() (_ *claim, err error) {
	self, err := l.makeFolder()
	if err != nil {
		return nil, err
	}
	c := newClaim(l.dir.Path, self)
	// Another's folder gets no lock files, and a release 1 owner may be in and out before they are locked.
	for _, step := range []func() error{c.lockFolder, c.folder.vacant, c.lockFiles, c.folder.vacant} {
		if err := step(); err != nil {
			c.release()
			return nil, err
		}
	}
	const permissions, sticky = 0o777, unix.S_ISVTX
	if info, err := statOf(self); err == nil && info.mode&permissions != DirMode && info.mode&sticky == 0 {
		_ = self.Chmod(DirMode) // as Restrict does
	}
	return c, nil
}

// makeFolder opens the folder at the path. One that it has to make is durable, and has the old one's owner.
func (l *Lock) makeFolder() (*os.File, error) {
	if self, err := (folder{path: l.dir.Path}).openSelf(); !missing(err) {
		return self, err
	}
	path := l.dir.Path
	if info, err := os.Lstat(path); err == nil && info.Mode()&fs.ModeSymlink != 0 && l.resolved != "" {
		path = l.resolved
	}
	if err := os.Mkdir(path, DirMode); err != nil {
		return nil, err
	}
	parent := folder{path: filepath.Dir(path)}
	self, err := parent.openAt(filepath.Base(path), os.O_RDONLY|unix.O_DIRECTORY)
	if old, statErr := statOf(l.claim.folder.file); err == nil && statErr == nil && os.Geteuid() == root {
		// The parent's owner could have put another folder there.
		err = (folder{path, self}).vacant()
		if err == nil {
			err = giveTo(old, self)
		}
	}
	if err == nil {
		err = parent.sync()
		if err == nil || errors.Is(err, fs.ErrPermission) {
			return self, nil
		}
	}
	_ = self.Close()
	_ = unix.Rmdir(path) // so that the next try does it all again
	return nil, err
}

// Settled reports whether the last Verify has left nothing for the next to finish.
func (l *Lock) Settled() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.state == FolderHeld && l.names < 0
}
