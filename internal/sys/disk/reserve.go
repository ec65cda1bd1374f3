package disk

import (
	"io/fs"
	"os"
)

const fillStep = 256 << 10

// Reserved reports whether a store into the first n bytes is sure of a block on the disk.
func (m *Mapping) Reserved(n int) bool { return m.reserved.Load() >= int64(min(n, len(m.data))) }

// Reserve gives the first n bytes of a file that this run did not make blocks of their own
// again: a copy may have holes, or share its blocks with the original. No byte changes, but
// it may read and write them, so nobody stores into them until it has returned.
func (m *Mapping) Reserve(n int) error {
	m.reserving.Lock()
	defer m.reserving.Unlock()
	if m.Reserved(n) {
		return nil
	}
	page := os.Getpagesize()
	n = min(n, len(m.data)) // so that rounding it up fits 32 bits
	from, to := m.reserved.Load(), int64(min((n+page-1)/page*page, len(m.data)))
	return m.dir.do(OpWrite, m.name, 0, func(folder) error {
		err := m.withFile(os.O_RDWR, func(f *os.File) error { return reserveAgain(f, from, to) })
		if err != nil {
			return &fs.PathError{Op: "reserve", Path: m.dir.Join(m.name), Err: err}
		}
		m.reserved.Store(to)
		return nil
	})
}

// fill reserves space by writing it, for file systems that have no call for that.
func fill(f *os.File, size int64) error {
	return inSteps(0, size, func(zeros []byte, off int64) error {
		_, err := f.WriteAt(zeros, off)
		return err
	})
}

// rewrite is fill for a file whose bytes must stay.
func rewrite(f *os.File, from, to int64) error {
	return inSteps(from, to, func(b []byte, off int64) error {
		_, err := f.ReadAt(b, off)
		if err == nil {
			_, err = f.WriteAt(b, off)
		}
		return err
	})
}

// fillHoles rewrites a file that may have holes.
func fillHoles(f *os.File, from, to int64) error {
	if info, err := statOf(f); err != nil || !info.sparse {
		return err
	}
	return rewrite(f, from, to)
}

func inSteps(from, to int64, step func(buffer []byte, off int64) error) error {
	buffer := make([]byte, min(to-from, fillStep))
	for off := from; off < to; off += fillStep {
		if err := step(buffer[:min(to-off, fillStep)], off); err != nil {
			return err
		}
	}
	return nil
}
