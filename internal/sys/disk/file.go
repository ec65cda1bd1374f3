package disk

import (
	"errors"
	"io"
	"io/fs"
	"os"
)

// A File is read and written in place, through a descriptor that it keeps.
type File struct {
	dir     *Dir
	name    string
	file    *os.File
	id      fileID
	created bool
}

// OpenFile opens a file for reading and writing. With create it makes one that is
// missing, and the caller syncs the folder. Onlookers use [Dir.Open].
func (d *Dir) OpenFile(name string, create bool) (*File, error) { return d.openFile(name, create, 0) }

func (d *Dir) openFile(name string, create bool, size int64) (*File, error) {
	f, err := d.openToChange(name)
	created := create && missing(err)
	if created {
		f, err = d.create(name, size)
		if errors.Is(err, fs.ErrExist) {
			created = false // by another goroutine
			f, err = d.openToChange(name)
		}
	}
	if err != nil {
		return nil, err
	}
	info, err := statOf(f)
	if err != nil {
		_ = f.Close()
		return nil, err
	}
	return &File{dir: d, name: name, file: f, id: info.id, created: created}, nil
}

// ReadAt is that of [io.ReaderAt].
func (f *File) ReadAt(p []byte, off int64) (int, error) { return f.file.ReadAt(p, off) }

// WriteAt is that of [io.WriterAt].
func (f *File) WriteAt(p []byte, off int64) (int, error) {
	return f.dir.writeAt(f.file, f.name, p, off)
}

func (d *Dir) writeAt(f *os.File, name string, p []byte, off int64) (n int, err error) {
	err = d.do(OpWrite, name, int64(len(p)), func(folder) error {
		n, err = f.WriteAt(p, off)
		return err
	})
	return n, err
}

// Truncate sets the file's size, and reserves nothing. An Observer sees a write of no bytes.
func (f *File) Truncate(size int64) error {
	return f.dir.do(OpWrite, f.name, 0, func(folder) error { return f.file.Truncate(size) })
}

// Sync makes the file's bytes and size durable.
func (f *File) Sync() error {
	return f.dir.do(OpSync, f.name, 0, func(folder) error { return flushed(syncData(f.file)) })
}

// Size returns the file's bytes.
func (f *File) Size() (int64, error) {
	info, err := statOf(f.file)
	return info.size, err
}

// Present returns ErrGone unless the folder still holds this file, under the name
// that it was opened by.
func (f *File) Present() error { return f.dir.present(f.name, f.id, 0) }

// Close releases the file without syncing it.
func (f *File) Close() { _ = f.file.Close() } // what must be durable went through Sync

// Overwrite writes data at the start of a file and syncs it. A file that exists
// keeps its blocks, so this works on a full disk, unless a copy shares them. The
// caller syncs the folder if the file was created.
func (d *Dir) Overwrite(name string, data []byte) (created bool, err error) {
	f, err := d.openFile(name, true, int64(len(data)))
	if err != nil {
		return false, err
	}
	_, err = f.dir.rewriteAt(f.file, name, data)
	if err == nil {
		err = f.Sync()
	}
	f.Close()
	if err != nil && f.created {
		// Or the next call would find the file, and nobody would sync its name.
		return false, errors.Join(portable(err), d.Remove(name))
	}
	return f.created, portable(err)
}

// rewriteAt writes at the start of a file. An Observer sees a write that needs no room.
func (d *Dir) rewriteAt(f *os.File, name string, p []byte) (n int, err error) {
	err = d.do(OpDirty, name, int64(len(p)), func(folder) error {
		n, err = f.WriteAt(p, 0)
		return err
	})
	return n, err
}

// ReadSmall returns the first n bytes of a file, with zeros for what is missing or
// damaged. An error says nothing about the file's bytes.
func (d *Dir) ReadSmall(name string, n int) ([]byte, error) {
	b := make([]byte, n)
	f, err := d.Open(name)
	if err == nil {
		defer f.Close()
		err = d.look(OpRead, name, int64(n), func() error {
			_, err := f.ReadAt(b, 0)
			return err
		})
	}
	if err != nil && !errors.Is(err, io.EOF) && !IsDamage(err) {
		return nil, err
	}
	return b, nil
}
