//go:build unix

package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"

	"golang.org/x/sys/unix"
)

// Root may work in a service's folder. It must leave nothing there that the service
// cannot open, and must not lend the service its rights to files elsewhere.

const root = 0

// createForOwner makes a file under a passing name, gives it to the folder's owner,
// and only then names it. A kill in between leaves an empty file that is in nobody's way.
func (f folder) createForOwner(name string) (*os.File, error) {
	owner, err := f.stat(".")
	if err != nil {
		return nil, err
	} else if owner.uid == root && owner.gid == os.Getegid() {
		return f.createAt(name)
	}
	passing := fmt.Sprintf("%s%016x%s", FilePrefix, rand.Uint64(), unownedSuffix)
	file, err := f.createAt(passing)
	if err != nil {
		return nil, pathError("open", f.join(name), withoutPath(err))
	}
	defer file.Close()
	var named *os.File
	err = giveTo(owner, file)
	if err == nil {
		// The copy is made first, so that a shortage of descriptors leaves no file.
		named, err = duplicate(file, f.join(name))
	}
	if err == nil {
		err = f.at("create", name, func(fd int, prefix string) error { return renameNew(fd, prefix+passing, prefix+name) })
		if err == nil {
			return named, nil
		}
		_ = named.Close()
	}
	_ = f.remove(passing) // or the next owner does
	if !unsupported(err) && !errors.Is(err, fs.ErrPermission) {
		return nil, err
	}
	// This file system cannot rename without replacing.
	named, err = f.createAt(name)
	if err == nil {
		_ = giveTo(owner, named) // it has just worked
	}
	return named, err
}

// giveTo does nothing where root may not give files away: in a container without
// that capability, or on a file system without owners.
func giveTo(owner fileInfo, file *os.File) error {
	if err := file.Chown(owner.uid, owner.gid); !unsupported(err) && !errors.Is(err, fs.ErrPermission) {
		return err
	}
	return nil
}

// duplicate returns a file under the path that its errors are to name.
func duplicate(file *os.File, path string) (named *os.File, err error) {
	err = control(file, func(fd int) error {
		copied, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
		if err == nil {
			named = os.NewFile(uintptr(copied), path)
		}
		return err
	})
	return named, pathError("open", path, err)
}

// linkNew renames a file unless the new name is in use, where no one call does that.
func linkNew(fd int, from, to string) error {
	if err := unix.Linkat(fd, from, fd, to, 0); err != nil {
		return err
	}
	_ = unix.Unlinkat(fd, from, 0) // or the next owner does
	return nil
}

// sweep removes what a root that was killed in createForOwner left.
func (f folder) sweep() {
	names, _ := f.names() // they are harmless, and can wait
	for _, name := range names {
		if isUnowned(name) {
			_ = f.remove(name)
		}
	}
}

// safeForRoot reports whether a file that root has opened is none that another user
// could have linked in from elsewhere to have root use it.
func (f folder) safeForRoot(name string, file fileInfo, flag int) (bool, error) {
	const othersWrite = 0o022
	owner, err := f.stat(".")
	switch {
	case err != nil:
		return false, err
	case owner.uid == root && owner.mode&othersWrite == 0, owner.uid != root && owner.uid == file.uid, file.links == 0:
		return true, nil
	}
	// The link must still be there to be counted.
	now, err := f.stat(name)
	if err == nil && now.id != file.id && flag == os.O_RDONLY {
		return false, pathError("open", f.join(name), unix.ENOENT) // an owner has just replaced it
	}
	return now.id == file.id && now.links == 1, err
}
