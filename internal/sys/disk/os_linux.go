package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"github.com/thermos-cache/thermos/internal/sys/mem"
)

const (
	// msync(MS_SYNC) is fdatasync over the mapped range, device flush included.
	flushIsDurable = true

	errCorruptStructure = unix.EUCLEAN
	queryLock           = unix.F_OFD_GETLK
)

// showLock puts a record lock beside a folder's flock, about which Linux answers no query.
func showLock(f *os.File, held bool) error {
	lock := unix.Flock_t{Type: unix.F_UNLCK}
	if held {
		lock.Type = unix.F_RDLCK
	}
	err := control(f, func(fd int) error { return unix.FcntlFlock(uintptr(fd), unix.F_OFD_SETLK, &lock) })
	if unsupported(err) {
		return nil // onlookers still have the lock files
	}
	return err
}

func renameNew(fd int, from, to string) error {
	if err := unix.Renameat2(fd, from, fd, to, unix.RENAME_NOREPLACE); !unsupported(err) {
		return err
	}
	return linkNew(fd, from, to)
}

// createUnnamed returns a file without a name and a function that names it, or nil if it cannot.
func (f folder) createUnnamed(name string) (*os.File, func() error) {
	var file *os.File
	var inProc string // without privileges, a descriptor can be linked only by this path
	err := f.at("create", name, func(fd int, prefix string) error {
		opened, err := unix.Openat(fd, prefix+".", unix.O_TMPFILE|unix.O_RDWR|unix.O_CLOEXEC, FileMode)
		if err == nil {
			file, inProc = os.NewFile(uintptr(opened), f.join(name)), fmt.Sprint("/proc/self/fd/", opened)
		}
		return err
	})
	if err != nil {
		return nil, nil
	}
	owner, err := f.stat(".")
	if err == nil && os.Geteuid() == root {
		err = giveTo(owner, file)
	}
	if err != nil || unix.Access(inProc, unix.F_OK) != nil {
		_ = file.Close()
		return nil, nil
	}
	return file, func() error {
		err := f.at("link", name, func(fd int, prefix string) error {
			return control(file, func(int) error { return linkat(unix.AT_FDCWD, inProc, fd, prefix+name, unix.AT_SYMLINK_FOLLOW) })
		})
		if missing(err) || errors.Is(err, fs.ErrClosed) {
			return pathError("link", f.join(name), errRemoved{})
		}
		if errors.Is(err, unix.EPERM) || unsupported(err) {
			return errors.ErrUnsupported
		}
		return err
	}
}

func syncData(f *os.File) error {
	err := control(f, func(fd int) error { return mem.Blocking(unix.SYS_FDATASYNC, uintptr(fd), 0, 0) })
	return pathError("sync", f.Name(), err)
}

func flush(data []byte) error {
	return mem.Blocking(unix.SYS_MSYNC, mem.Address(&data[0]), uintptr(len(data)), unix.MS_SYNC)
}

// allocate takes a refusal by a sandbox or a file system for a call that is not supported.
func allocate(f *os.File, mode uint32, from, to int64) error {
	err := control(f, func(fd int) error { return fallocate(fd, mode, from, to-from) })
	if errors.Is(err, unix.EPERM) {
		return errors.ErrUnsupported
	}
	return err
}

// Tests replace these.
var (
	fallocate = unix.Fallocate
	linkat    = unix.Linkat
)

func reserve(f *os.File, size int64) error {
	if err := allocate(f, 0, 0, size); !unsupported(err) {
		return err
	}
	return fill(f, size)
}

func reserveAgain(f *os.File, from, to int64) error {
	err := allocate(f, unix.FALLOC_FL_KEEP_SIZE|unix.FALLOC_FL_UNSHARE_RANGE, from, to)
	if err == nil || unsupported(err) {
		err = allocate(f, unix.FALLOC_FL_KEEP_SIZE, from, to)
	}
	if unsupported(err) {
		return fillHoles(f, from, to)
	} else if noSpace(err) {
		// XFS wants room for the whole range even if the file lacks none of it. Writing tells.
		if info, statErr := statOf(f); statErr == nil && !info.sparse {
			return rewrite(f, from, to)
		}
	}
	return err
}

func readBootID() string {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id") // empty if /proc is hidden
	return string(id)
}

// statx returns zeros if it fails.
func (f folder) statx(name string, mask int) (s unix.Statx_t) {
	_ = f.at("stat", name, func(fd int, prefix string) error {
		return unix.Statx(fd, prefix+name, unix.AT_SYMLINK_NOFOLLOW, mask, &s)
	})
	return s
}

// mountID needs Linux 6.8. The older kind of number is used again by the next mount.
func (f folder) mountID() string {
	if s := f.statx(".", unix.STATX_MNT_ID_UNIQUE); s.Mask&unix.STATX_MNT_ID_UNIQUE != 0 {
		return fmt.Sprint(s.Mnt_id)
	}
	return ""
}

// identity changes when the name is deleted and made again, even under its old inode number.
func (f folder) identity(name string) string {
	const mask = unix.STATX_INO | unix.STATX_BTIME
	if s := f.statx(name, mask); s.Mask&mask == mask {
		return fmt.Sprint(s.Dev_major, s.Dev_minor, s.Ino, s.Btime.Sec, s.Btime.Nsec)
	}
	return ""
}
