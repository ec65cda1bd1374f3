//go:build unix

package disk

import (
	"errors"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// A folder is reached through a descriptor, or without one by its path.
// [os.Root] will not do: it follows the links that stay inside it.
type folder struct {
	path string
	file *os.File
}

// A fileID is unique while its file is open or mapped.
type fileID struct{ device, inode uint64 }

type fileInfo struct {
	id       fileID
	size     int64
	sparse   bool // it has fewer blocks than its size takes
	mode     uint32
	links    uint64
	uid, gid int
	modified int64 // in nanoseconds since 1970
}

func (i fileInfo) regular() bool { return i.mode&unix.S_IFMT == unix.S_IFREG }

//nolint:unconvert // the fields' types differ between systems
func infoOf(s *unix.Stat_t) fileInfo {
	const blockUnit = 512
	return fileInfo{
		id: fileID{uint64(s.Dev), uint64(s.Ino)}, size: s.Size, sparse: int64(s.Blocks)*blockUnit < s.Size,
		mode: uint32(s.Mode), links: uint64(s.Nlink), uid: int(s.Uid), gid: int(s.Gid), modified: s.Mtim.Nano(),
	}
}

func statOf(f *os.File) (fileInfo, error) {
	var s unix.Stat_t
	err := control(f, func(fd int) error { return unix.Fstat(fd, &s) })
	return infoOf(&s), pathError("stat", f.Name(), err)
}

func (f folder) join(name string) string { return filepath.Join(f.path, name) }

// at makes a system call that takes a folder's descriptor and a name, which it puts after prefix.
func (f folder) at(op, name string, call func(fd int, prefix string) error) error {
	var err error
	if f.file == nil {
		err = uninterrupted(func() error { return call(unix.AT_FDCWD, filepath.Clean(f.path)+"/") })
	} else {
		err = control(f.file, func(fd int) error { return call(fd, "") })
	}
	if err == nil {
		return nil
	}
	return pathError(op, f.join(name), err)
}

// stat describes a name itself, and not what it links to. The folder's own name is ".".
func (f folder) stat(name string) (fileInfo, error) {
	var s unix.Stat_t
	err := f.at("stat", name, func(fd int, prefix string) error {
		return unix.Fstatat(fd, prefix+name, &s, unix.AT_SYMLINK_NOFOLLOW)
	})
	return infoOf(&s), err
}

func (f folder) remove(name string) error {
	return f.at("remove", name, func(fd int, prefix string) error { return unix.Unlinkat(fd, prefix+name, 0) })
}

func (f folder) rename(from, to string) error {
	return f.at("rename", from, func(fd int, prefix string) error { return unix.Renameat(fd, prefix+from, fd, prefix+to) })
}

// openAt follows no link, and does not wait for a FIFO's other end.
func (f folder) openAt(name string, flag int) (file *os.File, err error) {
	err = f.at("open", name, func(fd int, prefix string) error {
		opened, err := unix.Openat(fd, prefix+name, flag|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_NOCTTY|unix.O_CLOEXEC, FileMode)
		if err == nil {
			_ = unix.SetNonblock(opened, false) // it only keeps the file from Go's poller
			file = os.NewFile(uintptr(opened), f.join(name))
		}
		return err
	})
	return file, err
}

func (f folder) openSelf() (*os.File, error) { return f.openAt(".", os.O_RDONLY|unix.O_DIRECTORY) }

// open opens a regular file. It looks before, because opening a device can act on it,
// and after, because the name may have changed hands.
func (f folder) open(name string, flag int) (*os.File, error) {
	info, err := f.stat(name)
	if err != nil {
		return nil, pathError("open", f.join(name), withoutPath(err))
	} else if !info.regular() {
		return nil, pathError("open", f.join(name), ErrIrregular)
	}
	file, err := f.openAt(name, flag)
	if err != nil {
		return nil, err
	}
	if err := f.vet(name, file, flag); err != nil {
		_ = file.Close()
		return nil, err
	}
	return file, nil
}

func (f folder) vet(name string, file *os.File, flag int) error {
	info, err := statOf(file)
	safe := info.regular()
	if err == nil && safe && os.Geteuid() == root {
		safe, err = f.safeForRoot(name, info, flag)
	}
	if err == nil && !safe {
		return pathError("open", f.join(name), ErrIrregular)
	}
	return err
}

// create makes a file, or gives ErrGone if the folder that it holds was removed.
func (f folder) create(name string) (file *os.File, err error) {
	if os.Geteuid() == root {
		file, err = f.createForOwner(name)
	} else {
		file, err = f.createAt(name)
	}
	if f.file != nil && missing(err) {
		return nil, pathError("create", f.join(name), errRemoved{})
	}
	return file, err
}

func (f folder) createAt(name string) (*os.File, error) {
	return f.openAt(name, os.O_RDWR|os.O_CREATE|os.O_EXCL)
}

type errRemoved struct{}

func (errRemoved) Error() string        { return "the cache's folder was removed" }
func (errRemoved) Is(target error) bool { return target == ErrGone }

func (f folder) sync() error {
	self := f.file
	if self == nil {
		var err error
		self, err = f.openSelf()
		if err != nil {
			return err
		}
		defer self.Close()
	}
	// Some network and FUSE file systems cannot sync a folder.
	if err := self.Sync(); !unsupported(err) && !errors.Is(err, unix.ESTALE) {
		return flushed(err)
	}
	return nil
}
