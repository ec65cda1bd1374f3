package disk

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
)

// TempSuffix ends the name of a Draft.
const TempSuffix = ".tmp"

// A Draft is a file that replaces another as a whole, or not at all. Where the file
// system allows, it has no name until it is whole, so that a kill leaves nothing of it.
// An Observer sees it under its temporary name throughout.
type Draft struct {
	dir  *Dir
	name string
	file *os.File
	link func() error // gives it the temporary name; nil if it was made with that
}

// Draft starts a replacement for the named file.
func (d *Dir) Draft(name string) (*Draft, error) {
	w := &Draft{dir: d, name: name}
	if err := d.Remove(w.temp()); err != nil {
		return nil, err
	}
	err := d.do(OpCreate, w.temp(), 0, func(at folder) (err error) {
		if !d.noLinks.Load() {
			w.file, w.link = at.createUnnamed(w.temp())
		}
		if w.file == nil {
			w.file, err = at.create(w.temp())
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return w, nil
}

func (w *Draft) temp() string { return w.name + TempSuffix }

func (w *Draft) Write(p []byte) (n int, err error) {
	err = w.dir.do(OpWrite, w.temp(), int64(len(p)), func(folder) error {
		n, err = w.file.Write(p)
		return err
	})
	return n, err
}

// WriteAt is that of [io.WriterAt]. It does not move the place where Write goes on.
func (w *Draft) WriteAt(p []byte, off int64) (int, error) {
	return w.dir.writeAt(w.file, w.temp(), p, off)
}

// Commit syncs the draft and puts it in place.
func (w *Draft) Commit() error {
	defer w.file.Close()
	err := w.dir.do(OpSync, w.temp(), 0, func(at folder) error {
		if err := flushed(w.file.Sync()); err != nil || w.link == nil {
			return errors.Join(err, w.file.Close()) // Windows renames no open file
		}
		if err := w.link(); !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
		w.dir.noLinks.Store(true)
		return w.copyTo(at)
	})
	if err != nil {
		return err
	}
	if err := w.dir.Rename(w.temp(), w.name); err != nil {
		return fmt.Errorf("replacing %s: %w", w.name, err)
	}
	if w.link != nil {
		// Its count of links has changed since it was synced.
		if err := flushed(w.file.Sync()); err != nil {
			return portable(err)
		}
	}
	return w.dir.Sync()
}

// Abandon removes a draft that was not committed.
func (w *Draft) Abandon() {
	_ = w.file.Close()         // closed already if Commit was tried
	_ = w.dir.Remove(w.temp()) // the next draft tries again
}

// copyTo gives the draft its temporary name where the system refuses a link.
func (w *Draft) copyTo(at folder) error {
	named, err := at.create(w.temp())
	if err != nil {
		return err
	}
	defer named.Close()
	if _, err := io.Copy(named, io.NewSectionReader(w.file, 0, math.MaxInt64)); err != nil {
		return err
	}
	return flushed(named.Sync())
}
