package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"

	"github.com/edsrzf/mmap-go"

	"github.com/thermos-cache/thermos/internal/sys/lock"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// A Mapping is a file mapped whole and shared. Where the system allows, it keeps no descriptor.
type Mapping struct {
	dir  *Dir
	name string
	data mmap.MMap
	id   fileID
	file *os.File // kept only where the mapping needs it

	writable bool
	kept     atomic.Pointer[os.File] // for reads; see read.go
	used     atomic.Bool             // that was, since the last Rest

	inUse  sync.RWMutex // Close waits for the system calls that were given data
	closed bool

	reserving sync.Mutex
	reserved  atomic.Int64 // bytes from the start
}

// Create makes a zeroed file with all its blocks reserved, and maps it. A store
// into a hole on a full disk would be a fault, not an error.
func (d *Dir) Create(name string, size int) (*Mapping, error) {
	f, err := d.create(name, int64(size))
	if err != nil {
		return nil, err
	}
	err = reserve(f, int64(size))
	if err != nil {
		_ = f.Close()
		err = portable(&fs.PathError{Op: "reserve", Path: d.Join(name), Err: err})
		return nil, errors.Join(err, d.Remove(name))
	}
	m, err := d.mapFile(f, name, size, mmap.RDWR)
	if err != nil {
		return nil, errors.Join(err, d.Remove(name))
	}
	m.reserved.Store(int64(size))
	return m, nil
}

// Map maps an existing file, up to limit bytes of it. An empty file gives an empty mapping.
// It brings the first page into memory, where a fault might read megabytes for it.
func (d *Dir) Map(name string, limit int, writable bool) (*Mapping, error) {
	open, access := d.Open, mmap.RDONLY
	if writable {
		open, access = d.openToChange, mmap.RDWR
	}
	f, err := open(name)
	if err != nil {
		return nil, err
	}
	_, _ = f.ReadAt(make([]byte, 1), 0) // an error is met again in the mapping
	return d.mapFile(f, name, limit, access)
}

// mapFile takes over f.
func (d *Dir) mapFile(f *os.File, name string, limit, access int) (*Mapping, error) {
	info, err := statOf(f)
	m := &Mapping{dir: d, name: name, id: info.id, writable: access == mmap.RDWR}
	if err == nil && info.size > 0 {
		err = d.look(OpMap, name, 0, func() (err error) {
			m.data, err = mmap.MapRegion(f, int(min(info.size, int64(limit))), access, 0, 0)
			return err
		})
	}
	if err != nil {
		_ = f.Close()
		return nil, fmt.Errorf("mapping %s: %w", d.Join(name), err)
	}
	if mappingNeedsFile {
		m.file = f
	} else {
		_ = f.Close() // nothing was written through it
	}
	return m, nil
}

// Name returns the file's name in its folder.
func (m *Mapping) Name() string { return m.name }

// Bytes returns the mapped memory, which is valid until Close.
func (m *Mapping) Bytes() []byte { return m.data }

// Present returns ErrGone unless the folder still holds this file, whole. Any other
// error says nothing about the file.
func (m *Mapping) Present() error {
	if mappingNeedsFile {
		return nil // Windows lets nobody delete, replace or cut a file that is open and mapped
	}
	return m.dir.present(m.name, m.id, int64(len(m.data)))
}

// whileMapped runs a system call on the mapped memory, unless there is none.
func (m *Mapping) whileMapped(op string, call func() error) error {
	m.inUse.RLock()
	defer m.inUse.RUnlock()
	err := fs.ErrClosed
	if !m.closed {
		err = call()
	}
	if err != nil {
		return &fs.PathError{Op: op, Path: m.dir.Join(m.name), Err: err}
	}
	return nil
}

// withFile opens the mapped file again for fn, or returns ErrGone.
func (m *Mapping) withFile(flag int, fn func(*os.File) error) error {
	f, err := m.reopen(flag)
	if err != nil {
		return err
	}
	defer f.Close()
	info, err := statOf(f)
	if err == nil && info.size < int64(len(m.data)) {
		return ErrGone
	}
	if err == nil {
		err = fn(f)
	}
	return withoutPath(err)
}

// reopen returns ErrGone if the name is no longer that of the mapped file.
func (m *Mapping) reopen(flag int) (*os.File, error) {
	f, err := m.dir.open(m.name, flag)
	if missing(err) {
		return nil, ErrGone
	} else if err != nil {
		return nil, withoutPath(err)
	}
	info, err := statOf(f)
	if err == nil && info.id != m.id {
		err = ErrGone
	}
	if err != nil {
		_ = f.Close()
		return nil, withoutPath(err)
	}
	return f, nil
}

// withoutPath is for an error that is about to be given its path again.
func withoutPath(err error) error {
	if named, ok := err.(*fs.PathError); ok { //nolint:errorlint // what wraps it must stay
		return named.Err
	}
	return err
}

// Sync makes the file's bytes durable. On Linux and Windows it needs no new descriptor.
func (m *Mapping) Sync() error {
	if len(m.data) == 0 {
		return nil
	}
	return m.dir.do(OpSync, m.name, 0, func(folder) error {
		return m.whileMapped("sync", func() error {
			if err := uninterrupted(func() error { return flush(m.data) }); err != nil || flushIsDurable {
				return flushed(err)
			}
			err := m.withFile(os.O_RDWR, func(f *os.File) error { return flushed(withoutPath(f.Sync())) })
			if errors.Is(err, ErrGone) {
				return nil // Present tells whether that matters
			}
			return err
		})
	})
}

// Close unmaps the file without syncing it.
func (m *Mapping) Close() {
	lock.MayWait("unmapping a file")
	m.inUse.Lock()
	defer m.inUse.Unlock()
	if m.closed {
		return
	}
	m.closed = true
	m.Rest(true)
	if data := m.data; len(data) > 0 {
		unmap(data)
	}
	if m.file != nil {
		_ = m.file.Close()
	}
}

// MapSmall maps a file of so many bytes that can be done without, and makes it anew if need be. It returns nil if it cannot.
func (d *Dir) MapSmall(name string, size int) *Mapping {
	file, err := d.Map(name, size, true)
	if err == nil && (len(file.Bytes()) < size || file.Reserve(size) != nil) {
		file.Close()
		err = errors.Join(fs.ErrNotExist, d.Remove(name))
	}
	if errors.Is(err, fs.ErrNotExist) {
		file, err = d.Create(name, size)
	}
	if err != nil {
		return nil
	}
	_ = mem.Load(file.Bytes()) // an error is met again in the mapping
	return file
}
