package disk

import (
	"fmt"
	"time"
)

// An owner locks two files, which is all that release 1 and Windows know of.
// Whoever locks the first is the owner. Asking whether a file is locked means locking
// it for an instant, which would make a starting owner fail; so onlookers ask of the
// second, which the owner waits for.
const (
	LockName  = FilePrefix + "lock"
	AliveName = FilePrefix + "alive"

	// turnName is the file on which programs that want to be the owner for a moment queue.
	turnName = FilePrefix + "turn"

	lockTries = 500
	lockPause = 2 * time.Millisecond
)

// A FolderState is what has become of an owner's folder.
type FolderState uint8

const (
	// FolderHeld means that the folder is still the owner's. It may have been renamed
	// or moved: the owner goes with it, and leaves its old name to others.
	FolderHeld FolderState = iota
	// FolderRemoved means that the folder is gone, and that its name is free or is that
	// of an empty folder which nobody has locked. See [Lock.Remake].
	FolderRemoved
	// FolderTaken means that the folder is gone and its name is another's, or that a
	// release 1 owner has got in. It is final: see [Dir.Err].
	FolderTaken
)

func (s FolderState) String() string { return [...]string{"held", "removed", "taken"}[s] }

// Owned reports whether an owner is known to hold the folder now. See [Dir.Probe].
func (d *Dir) Owned() bool {
	owned, _ := d.Probe() // false after an error
	return owned
}

// Probe reports whether an owner holds the folder now, or why it cannot tell. It
// creates and writes nothing.
func (d *Dir) Probe() (owned bool, err error) {
	owned, err = d.folder().owned()
	if missing(err) {
		return false, nil
	}
	return owned, err
}

// AtPath reports whether the Dir is locked, is not lost, and its folder is the one at its Path now.
func (d *Dir) AtPath() bool {
	h := d.held.Load()
	if h == nil || h.lost != nil {
		return false
	}
	held, err := h.folder.stat(".")
	named, namedErr := folder{path: d.Path}.stat(".")
	return err == nil && namedErr == nil && held.id == named.id
}

// lose makes every later change fail. Reads go to the given folder.
func (d *Dir) lose(at folder, what string) {
	d.held.Store(&hold{at, fmt.Errorf("%w: %s %s", ErrFolderLost, d.Path, what)})
}

// release turns the Dir back into a name, through which nothing can be changed.
func (d *Dir) release() { d.lose(folder{path: d.Path}, "has been released") }
