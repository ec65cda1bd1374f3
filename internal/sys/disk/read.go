package disk

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// A page fault holds one of Go's processors until the disk answers, and a system call does
// not. So the bytes of a Mapping that are not in RAM are read through a descriptor, which
// is kept for the next such read until Rest.

// kept counts the descriptors that all Dirs keep for that. They take at most an eighth of what the process may have.
var (
	kept    atomic.Int64
	maxKept = sync.OnceValue(func() int64 { return int64(min(descriptorLimit()/8, 1<<14)) })
)

// descriptor returns the file, and a function that ends its use.
func (m *Mapping) descriptor() (f *os.File, done func(), err error) {
	if m.file != nil {
		return m.file, func() {}, nil
	}
	if f := m.kept.Load(); f != nil {
		m.used.Store(true)
		return f, func() {}, nil
	}
	flag := os.O_RDONLY
	if m.writable {
		flag = os.O_RDWR
	}
	f, err = m.reopen(flag)
	if err != nil {
		return nil, nil, err
	}
	adviseRandom(f)
	if kept.Add(1) <= maxKept() && m.kept.CompareAndSwap(nil, f) {
		m.used.Store(true)
		return f, func() {}, nil
	}
	kept.Add(-1)
	return f, func() { _ = f.Close() }, nil // what it wrote goes through Sync
}

// withDescriptor returns errNoDescriptor if it cannot call fn.
func (m *Mapping) withDescriptor(fn func(*os.File) error) error {
	for {
		f, done, err := m.descriptor()
		if err != nil {
			return errNoDescriptor
		}
		err = fn(f)
		done()
		if !errors.Is(err, fs.ErrClosed) || f == m.file { // or Rest has just closed it
			return err
		}
	}
}

var errNoDescriptor = errors.New("the file cannot be opened now")

// Rest closes the descriptor that reads have kept: at once, or else if it was not used since the last call.
func (m *Mapping) Rest(atOnce bool) {
	if m.used.Swap(false) && !atOnce {
		return
	}
	if f := m.kept.Swap(nil); f != nil {
		_ = f.Close() // what it wrote goes through Sync
		kept.Add(-1)
	}
}

// Read brings len(p) bytes at off into RAM, and reports whether it has also copied them
// to p, for which it needs a descriptor. It returns ErrGone if the file was cut.
func (m *Mapping) Read(p []byte, off int) (copied bool, err error) {
	err = m.dir.look(OpRead, m.name, int64(len(p)), func() error {
		copied, err = m.read(p, off)
		return err
	})
	return copied, err
}

func (m *Mapping) read(p []byte, off int) (copied bool, err error) {
	err = m.withDescriptor(func(f *os.File) error {
		_, err := f.ReadAt(p, int64(off))
		return err
	})
	switch {
	case errors.Is(err, io.EOF):
		return false, ErrGone
	case errors.Is(err, errNoDescriptor):
		mem.AdviseNeeded(m.pages(off, len(p)))
		err = mem.Load(m.pages(off, len(p)))
		if errors.Is(err, errors.ErrUnsupported) {
			return false, nil // a fault will have to do
		}
		return false, err
	}
	return err == nil, err
}

// Load reads n bytes at off, and maps them where the system can. It is for long stretches.
func (m *Mapping) Load(off, n int) error {
	return m.dir.look(OpRead, m.name, int64(n), func() error {
		err := mem.Load(m.pages(off, n))
		if errors.Is(err, errors.ErrUnsupported) {
			_, err = m.read(make([]byte, n), off)
		}
		return err
	})
}

func (m *Mapping) pages(off, n int) []byte { return m.data[off-off%os.Getpagesize() : off+n] }

// ReadAhead starts reading n bytes at off, and does not wait for them.
func (m *Mapping) ReadAhead(off, n int) {
	_ = m.dir.look(OpReadAhead, m.name, int64(n), func() error { // it changes only speed
		if err := m.withDescriptor(func(f *os.File) error { return adviseNeeded(f, off, n) }); err != nil {
			mem.AdviseNeeded(m.pages(off, n))
		}
		return nil
	})
}

// quickRead is more than reading a byte from RAM takes, and less than any disk needs.
const quickRead = 20 * time.Microsecond

// Cached reports whether the byte at off is in RAM. Where the system does not tell, it
// goes by how long reading it takes.
func (m *Mapping) Cached(off int) (cached bool) {
	_ = m.withDescriptor(func(f *os.File) error { // without one, it is not known to be
		var known bool
		cached, known = readWithoutWaiting(f, off)
		if known {
			return nil
		}
		began := time.Now()
		_, err := f.ReadAt(make([]byte, 1), int64(off))
		cached = err == nil && time.Since(began) < quickRead
		return err
	})
	return cached
}

var zeros [1 << 20]byte

// Blank brings the whole pages from one offset to another, which are reserved and whose bytes
// do not matter, into RAM without reading them. It takes at most 1 MiB at a time.
func (m *Mapping) Blank(from, to int) error {
	if !mappingNeedsFile { // Windows does not promise that a view sees what is written
		err := m.dir.do(OpWrite, m.name, 0, func(folder) error {
			return m.withDescriptor(func(f *os.File) error {
				_, err := f.WriteAt(zeros[:to-from], int64(from))
				return err
			})
		})
		if !errors.Is(err, errNoDescriptor) {
			return err
		}
	}
	_, err := m.Read(make([]byte, to-from), from)
	return err
}

// Dirty makes the system write the first n bytes, which are reserved, at the next Sync. After a flush
// that failed, it counts them as written. No byte changes, and others may store meanwhile. It can fault.
func (m *Mapping) Dirty(n int) error {
	if err := m.Load(0, n); err != nil {
		return err
	}
	return m.dir.do(OpDirty, m.name, int64(n), func(folder) error {
		mem.Populate(m.data[:n])
		for off := 0; off+mem.TouchSize <= n; off += os.Getpagesize() {
			mem.Touch(m.data[off:])
		}
		return nil
	})
}
