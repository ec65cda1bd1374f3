// Package errs has the errors that the root package gives its users, and documents.
package errs

import (
	"errors"
	"fmt"

	"github.com/thermos-cache/thermos/arena/recovery"
	"github.com/thermos-cache/thermos/arena/syncer"
	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/internal/sys/format"
)

// The errors.
var (
	ErrNotFound    = errors.New("thermos: key not found")
	ErrExists      = errors.New("thermos: key exists")
	ErrChanged     = errors.New("thermos: key was changed meanwhile")
	ErrFull        = errors.New("thermos: cache is full")
	ErrTooLarge    = errors.New("thermos: too large")
	ErrLocked      = disk.ErrLocked
	ErrFolderLost  = disk.ErrFolderLost
	ErrReadOnly    = errors.New("thermos: cache is read-only")
	ErrClosed      = syncer.ErrClosed
	ErrIncomplete  = errors.New("thermos: the owner has overtaken this view, so entries are missing")
	ErrInvalid     = errors.New("thermos: invalid argument")
	ErrWrongType   = errors.New("thermos: wrong type")
	ErrNotInteger  = errors.New("thermos: value is not a decimal 64-bit integer")
	ErrOverflow    = errors.New("thermos: increment would overflow")
	ErrNotCache    = recovery.ErrNotCache
	ErrNewerFormat = format.ErrNewer
	ErrCorrupt     = format.ErrCorrupt
)

// An explained is one of the errors above, in words that name the thing and the way out.
type explained struct {
	kind error
	text string
}

func (e *explained) Error() string { return e.text }

func (e *explained) Unwrap() error { return e.kind }

// Explain returns an error that matches kind, and has its own text.
func Explain(kind error, text string, args ...any) error {
	return &explained{kind, "thermos: " + fmt.Sprintf(text, args...)}
}

// A Size is bytes. It prints in the largest unit that shows it exactly.
type Size int64

func (n Size) String() string {
	for i, unit := range [...]string{"GiB", "MiB", "KiB"} {
		if size := Size(1) << (30 - 10*i); n != 0 && n%size == 0 {
			return fmt.Sprintf("%d %s", int64(n/size), unit)
		}
	}
	return fmt.Sprintf("%d bytes", int64(n))
}
