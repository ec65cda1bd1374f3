// Package disk is every system call that a cache makes on its folder: creating,
// reserving, mapping, syncing and locking, as each platform documents them.
//
// Its methods are safe for concurrent use. None follows a symbolic link inside the
// folder, and what root creates there belongs to the folder's owner.
package disk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync/atomic"

	"github.com/thermos-cache/thermos/internal/sys/lock"
)

// Modes that keep a cache private to its user.
const (
	FileMode = 0o600
	DirMode  = 0o700
)

// An Op is a kind of system call on a folder.
type Op uint8

// The calls that an Observer is told of.
const (
	OpCreate Op = iota
	OpWrite
	OpRemove
	OpRename
	OpSync
	OpSyncDir
	OpDirty // pages are stored to, so that the next sync writes them
	OpOpen  // a file is opened, or the folder listed
	OpMap
	OpRead
	OpReadAhead
	OpStat
)

// Changes reports whether the call changes the folder.
func (op Op) Changes() bool { return op < OpOpen }

// An Observer sees each call before it is made, and can make it fail; and each change after
// it was made. Tests use it to model power cuts and full disks.
type Observer interface {
	Before(op Op, name string, size int64) error
	After(op Op, name string)
}

// A Dir is a cache's folder. Until it is locked it is only a name, and holds
// nothing. From then on it is the folder itself, whatever becomes of the name.
type Dir struct {
	Path     string
	Observer Observer // may be nil

	held    atomic.Pointer[hold] // nil before Lock
	noLinks atomic.Bool          // a draft could not be given a name
}

// A hold is how a Dir reaches its folder, and whether it may still change it.
type hold struct {
	folder folder
	lost   error
}

func (d *Dir) folder() folder {
	if h := d.held.Load(); h != nil {
		return h.folder
	}
	return folder{path: d.Path}
}

// Err returns the [ErrFolderLost] that every change now fails with, or nil.
func (d *Dir) Err() error {
	if h := d.held.Load(); h != nil {
		return h.lost
	}
	return nil
}

// Join returns the path of a file in the folder, for messages.
func (d *Dir) Join(name string) string { return filepath.Join(d.Path, name) }

// do makes one change, if the folder is not lost and the Observer lets it.
func (d *Dir) do(op Op, name string, size int64, change func(folder) error) error {
	lock.MayWait("changing a file")
	at := folder{path: d.Path}
	if h := d.held.Load(); h != nil {
		at = h.folder
		if h.lost != nil {
			return h.lost
		}
	}
	if d.Observer != nil {
		if err := d.Observer.Before(op, name, size); err != nil {
			if op == OpSync || op == OpSyncDir {
				return flushed(&fs.PathError{Op: "sync", Path: d.Join(name), Err: err})
			}
			return &fs.PathError{Op: "write", Path: d.Join(name), Err: err}
		}
	}
	if err := change(at); err != nil {
		return portable(err)
	}
	if d.Observer != nil {
		d.Observer.After(op, name)
	}
	return nil
}

// look makes one call that changes nothing, if the Observer lets it.
func (d *Dir) look(op Op, name string, size int64, call func() error) error {
	lock.MayWait("opening or reading a file")
	if d.Observer != nil {
		if err := d.Observer.Before(op, name, size); err != nil {
			return &fs.PathError{Op: "read", Path: d.Join(name), Err: err}
		}
	}
	return call()
}

func (d *Dir) open(name string, flag int) (f *os.File, err error) {
	err = d.look(OpOpen, name, 0, func() error {
		f, err = d.folder().open(name, flag)
		return err
	})
	return f, err
}

// Make creates the folder and its parents, and makes their names durable.
func (d *Dir) Make() error {
	var absent []string
	for p := d.Path; p != filepath.Dir(p); p = filepath.Dir(p) {
		if _, err := os.Stat(p); !errors.Is(err, fs.ErrNotExist) {
			break
		}
		absent = append(absent, p)
	}
	if err := os.MkdirAll(d.Path, DirMode); err != nil {
		return portable(err)
	}
	for _, p := range absent {
		// A parent that cannot be read cannot be synced, and is no reason to fail.
		if err := (folder{path: filepath.Dir(p)}).sync(); err != nil && !errors.Is(err, fs.ErrPermission) {
			return err
		}
	}
	return nil
}

// Restrict makes a folder that someone else created private, if it may. A
// sticky folder is shared on purpose and stays as it is.
func (d *Dir) Restrict() {
	if info, err := os.Stat(d.Path); err == nil && info.Mode()&fs.ModeSticky == 0 {
		_ = os.Chmod(d.Path, DirMode) // a mounted volume may belong to another user
	}
}

// Names lists the folder.
func (d *Dir) Names() (names []string, err error) {
	err = d.look(OpOpen, "", 0, func() error {
		names, err = d.folder().names()
		return err
	})
	return names, err
}

func (f folder) names() ([]string, error) {
	self, err := f.openSelf()
	if err != nil {
		return nil, err
	}
	defer self.Close()
	return self.Readdirnames(-1)
}

// Open opens a file for reading.
func (d *Dir) Open(name string) (*os.File, error) { return d.open(name, os.O_RDONLY) }

// openToChange opens a file that exists, unless the folder is lost.
func (d *Dir) openToChange(name string) (*os.File, error) {
	if err := d.Err(); err != nil {
		return nil, err
	}
	return d.open(name, os.O_RDWR)
}

func (d *Dir) create(name string, size int64) (f *os.File, err error) {
	err = d.do(OpCreate, name, size, func(at folder) error {
		f, err = at.create(name)
		return err
	})
	return f, err
}

// Size returns a file's bytes, or 0 if there is none.
func (d *Dir) Size(name string) int64 {
	info, _ := d.folder().stat(name) // zero after an error
	return info.size
}

// present returns ErrGone unless the name is still that of a file, which has not
// become shorter than size.
func (d *Dir) present(name string, id fileID, size int64) error {
	var now fileInfo
	err := d.look(OpStat, name, 0, func() (err error) {
		now, err = d.folder().stat(name)
		return err
	})
	if err != nil && !missing(err) {
		return err
	}
	if err != nil || now.id != id || now.size < size {
		return &fs.PathError{Op: "sync", Path: d.Join(name), Err: ErrGone}
	}
	return nil
}

// Sync makes the folder's list of names durable. An owner needs no new descriptor for it.
func (d *Dir) Sync() error { return d.do(OpSyncDir, "", 0, folder.sync) }

// Remove deletes a file. One that is gone already is no error.
func (d *Dir) Remove(name string) error {
	err := d.do(OpRemove, name, 0, func(at folder) error { return at.remove(name) })
	if missing(err) {
		return nil
	}
	return err
}

// Rename gives a file another name, and replaces any file of that name. The caller
// syncs the folder. On Windows neither file may be open.
func (d *Dir) Rename(from, to string) error {
	return d.do(OpRename, to, 0, func(at folder) error { return at.rename(from, to) })
}
