//go:build unix

package disk

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"sync"

	"golang.org/x/sys/unix"
)

// tryLock reports whether it got the lock, which is LOCK_EX or LOCK_SH.
func tryLock(f *os.File, how int) (bool, error) {
	err := control(f, func(fd int) error { return unix.Flock(fd, how|unix.LOCK_NB) })
	if errors.Is(err, unix.EWOULDBLOCK) {
		return false, nil
	}
	return err == nil, pathError("lock", f.Name(), err)
}

// unlockAndClose unlocks first, as a child that is being started has a copy of the descriptor.
func unlockAndClose(f *os.File) {
	_, _ = tryLock(f, unix.LOCK_UN) // closing drops the lock, whatever this said
	_ = f.Close()
}

// A lockFile is a file that exists to be locked.
type lockFile struct {
	name   string
	file   *os.File // nil while it has none
	id     fileID
	locked bool
}

// check lets go of a file that no longer has the name, and reports whether another has it.
func (l *lockFile) check(at folder) (foreign bool, err error) {
	now, err := at.stat(l.name)
	if err != nil && !missing(err) {
		return false, err
	}
	if err != nil || now.id != l.id {
		l.close()
	}
	return err == nil && l.file == nil, nil
}

// take tries once to lock the file, which it opens or creates if need be.
func (l *lockFile) take(at folder) (err error) {
	if l.file == nil {
		if err := l.open(at); err != nil {
			return err
		}
	}
	if !l.locked {
		l.locked, err = tryLock(l.file, unix.LOCK_EX)
	}
	return err
}

func (l *lockFile) open(at folder) error {
	f, err := at.open(l.name, os.O_RDWR)
	if missing(err) {
		f, err = at.create(l.name)
		if errors.Is(err, fs.ErrExist) {
			f, err = at.open(l.name, os.O_RDWR)
		} else if err == nil && l.name == LockName {
			at.markOriginal(l.name)
		}
	}
	if err != nil {
		return err
	}
	info, err := statOf(f)
	if err != nil {
		_ = f.Close()
		return err
	}
	l.file, l.id = f, info.id
	return nil
}

func (l *lockFile) close() {
	if l.file != nil {
		unlockAndClose(l.file)
	}
	*l = lockFile{name: l.name}
}

// owned asks the folder, and then the file by which a release 1 owner shows itself.
func (f folder) owned() (bool, error) {
	self, err := f.openSelf()
	if err != nil {
		return false, err
	}
	query := unix.Flock_t{Type: unix.F_WRLCK}
	err = control(self, func(fd int) error { return unix.FcntlFlock(uintptr(fd), queryLock, &query) })
	_ = self.Close()
	if err == nil && query.Type != unix.F_UNLCK {
		return true, nil
	} else if isAny(err, shortages) {
		return false, pathError("lock", f.path, err)
	}
	alive, err := f.open(AliveName, os.O_RDONLY)
	if missing(err) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	defer unlockAndClose(alive)
	free, err := tryLock(alive, unix.LOCK_SH)
	return err == nil && !free, err
}

// TryTurn takes the turn among programs that queue for the folder, or gives ErrLocked
// at once. The turn gives no right to the cache.
func TryTurn(dir string) (release func(), err error) {
	turn := lockFile{name: turnName}
	err = turn.take(folder{path: dir})
	if turn.locked {
		return sync.OnceFunc(turn.close), nil
	}
	turn.close()
	return nil, cmp.Or(portable(err), ErrLocked)
}
