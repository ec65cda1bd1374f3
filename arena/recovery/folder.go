package recovery

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/thermos-cache/thermos/arena/logs"
	"github.com/thermos-cache/thermos/arena/meta"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/sys/disk"
)

// CheckpointName is the file that the index is saved to.
const CheckpointName = disk.FilePrefix + "checkpoint"

// ErrNotCache means that a folder holds no cache, and that none is made there.
var ErrNotCache = errors.New("thermos: not a cache folder")

func isOurs(name string) bool {
	_, slot := segment.ParseSlot(name)
	_, digests := logs.ParseDigestName(name)
	return slot || digests || slices.Contains([]string{
		disk.LockName, disk.AliveName, meta.StateName, meta.Names[0], meta.Names[1], CheckpointName, CheckpointName + disk.TempSuffix,
	}, name)
}

// identify reports whether a folder holds a cache. It returns an error for one that
// holds only other files, markers aside, and with required for any without a cache.
func identify(dir *disk.Dir, required bool) (isCache bool, err error) {
	names, err := dir.Names()
	switch {
	case errors.Is(err, fs.ErrNotExist) && !required:
		return false, nil
	case errors.Is(err, fs.ErrNotExist):
		return false, fmt.Errorf("%w: %w", ErrNotCache, err)
	case err != nil:
		return false, fmt.Errorf("thermos: %w", err)
	case slices.ContainsFunc(names, isOurs):
		return true, nil
	}
	slices.Sort(names)
	if i := slices.IndexFunc(names, func(name string) bool { return !disk.IsMarker(name) }); i >= 0 {
		return false, fmt.Errorf("%w: %s holds other files, such as %q; a cache needs a folder of its own", ErrNotCache, dir.Path, names[i])
	}
	if required {
		return false, fmt.Errorf("%w: %s is empty", ErrNotCache, dir.Path)
	}
	return false, nil
}

// ReadMeta returns the metadata of the cache in a folder, without opening the cache.
func ReadMeta(dir *disk.Dir) (meta.Files, error) {
	if _, err := identify(dir, true); err != nil {
		return meta.Files{}, err
	}
	return meta.Read(dir)
}

// Claim makes sure that a folder is a cache's, or empty, and creates it if need be. It returns its lock.
func Claim(dir *disk.Dir) (*disk.Lock, error) {
	isCache, err := identify(dir, false)
	if err != nil {
		return nil, err
	}
	// A newer format is refused before the lock's files are made.
	if _, err := meta.Read(dir); err != nil {
		return nil, err
	}
	if !isCache {
		if err := dir.Make(); err != nil {
			return nil, fmt.Errorf("thermos: %w", err)
		}
		dir.Restrict()
	}
	lock, err := dir.Lock()
	if errors.Is(err, disk.ErrLocked) {
		return nil, fmt.Errorf("%w: %s; close that one, or open it read-only", err, dir.Path)
	} else if err != nil {
		return nil, fmt.Errorf("thermos: locking %s: %w", dir.Path, err)
	}
	return lock, nil
}
