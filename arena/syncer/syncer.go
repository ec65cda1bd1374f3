// Package syncer makes the logs durable, and with them the settings and the bookmark. Writers go on meanwhile.
//
// It is not a supported API.
package syncer

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/thermos-cache/thermos/arena/logs"
	"github.com/thermos-cache/thermos/arena/meta"
	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/pool"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/internal/sys/lock"
)

// A Syncer is safe for concurrent use. It runs one sync at a time, and callers who come at once share one.
type Syncer struct {
	dir   *disk.Dir
	table *segment.Table
	pool  *pool.Pool
	logs  *logs.Set

	settings     atomic.Pointer[meta.Settings]
	bookmark     atomic.Pointer[string]
	begun, ended atomic.Uint64
	failures     atomic.Int64
	rewrite      atomic.Bool // one of the two metadata files is unsound or out of date

	mu lock.Mutex[lock.Sync]
	Inherited
	durable  meta.Meta // as last written
	nextFile int       // the metadata file to write next
	last     error     // of the last sync
	failed   error     // of the first flush that failed, or ErrClosed
}

// Inherited is what recovery leaves to the first sync.
type Inherited struct {
	Incarnation disk.Incarnation
	// Unflushed are the starts of segments that an earlier run has stored into. A flush of its
	// may have failed, and the system then counts them as written.
	Unflushed []segment.Span
	Renamed   bool // the folder's names may not be on the disk
	// Unsettled says that the next Open must take this run's end for a power cut.
	Unsettled bool
}

// ErrClosed is the error of a sync after Close.
var ErrClosed = errors.New("thermos: cache is closed")

// New returns the syncer of a folder whose metadata is as found.
func New(dir *disk.Dir, table *segment.Table, p *pool.Pool, set *logs.Set, found *meta.Files) *Syncer {
	s := &Syncer{dir: dir, table: table, pool: p, logs: set, durable: found.Meta, nextFile: 1 - found.Newer}
	if found.Agree {
		s.nextFile = found.Newer // which alone may not be on the disk
	}
	s.rewrite.Store(!found.Sound[0] || !found.Sound[1] || found.Old)
	s.SetSettings(found.Settings)
	s.SetBookmark("")
	return s
}

// SetSettings gives the next sync numbers to store.
func (s *Syncer) SetSettings(settings meta.Settings) { s.settings.Store(&settings) }

// SetBookmark gives the next sync bytes to store, after the writes that came before.
func (s *Syncer) SetBookmark(b string) { s.bookmark.Store(&b) }

// Bookmark returns what SetBookmark was last given.
func (s *Syncer) Bookmark() string { return *s.bookmark.Load() }

// Failures returns the number of syncs that have failed.
func (s *Syncer) Failures() int64 { return s.failures.Load() }

// Need returns the need for a sync that ends after now.
func (s *Syncer) Need() need.Need { return need.Sync(s.ended.Load()) }

// Meet meets that need.
func (s *Syncer) Meet(n need.Sync) error { return s.unless(&s.ended, uint64(n)) }

// Sync makes every record so far durable.
func (s *Syncer) Sync() error { return s.unless(&s.begun, s.begun.Load()) }

// unless runs a sync, unless another has taken the counter past a number.
func (s *Syncer) unless(counter *atomic.Uint64, past uint64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if counter.Load() > past {
		return s.last
	}
	return s.run(false)
}

// Close ends the syncing. With clean, a last sync says that the cache was closed.
func (s *Syncer) Close(clean bool) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if clean {
		err = s.run(true)
	}
	s.failed = ErrClosed
	return err
}

// Restart is for a folder that was removed. It calls remake, which makes it anew, while no sync is under way.
func (s *Syncer) Restart(remake func() error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := remake(); err != nil {
		return err
	}
	s.Inherited, s.durable, s.failed = Inherited{Incarnation: s.dir.Incarnation()}, meta.Meta{}, nil
	s.rewrite.Store(true)
	s.SetBookmark("")
	return nil
}

func (s *Syncer) run(closing bool) error {
	s.begun.Add(1)
	defer s.ended.Add(1)
	s.last = s.failed
	if s.last == nil {
		s.last = s.flush(closing)
	}
	switch {
	case s.last == nil || errors.Is(s.last, ErrClosed):
		return s.last
	case s.failed != nil:
	case errors.Is(s.last, disk.ErrFlush): // only then may the system have dropped the pages, so that trying again proves nothing
		s.failed = fmt.Errorf("thermos: a sync failed, and no later one can make up for it until the cache is reopened: %w", s.last)
		s.last = s.failed
	default:
		s.last = fmt.Errorf("thermos: sync: %w", s.last)
	}
	s.failures.Add(1)
	return s.last
}

// Audit looks for files that were deleted or damaged under the running cache, and returns
// what it finds. An owner abandons the segments that are gone, and writes the metadata again at the next sync.
func (s *Syncer) Audit(owner bool) (faults []segment.Fault) {
	// A read can meet a write, but hardly three times.
	for range 3 {
		files, err := meta.Read(s.dir)
		faults = files.Faults()
		if err != nil || len(faults) == 0 {
			faults = nil
			break
		}
	}
	if len(faults) > 0 {
		s.rewrite.Store(true)
	}
	for seg := range s.table.All {
		if owner {
			_ = s.verify(seg) // it is reported
		}
	}
	return faults
}
