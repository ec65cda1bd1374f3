package store

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/expire"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/errs"
	"github.com/thermos-cache/thermos/internal/sys/lock"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// The hashes are cut into ranges, each with a lock.
const (
	RangeBits = 10
	Ranges    = 1 << RangeBits
	// RangeWidth is the hashes of one range.
	RangeWidth = index.End / Ranges
)

// A hashRange is one cache line, which a write fetches along with its bucket.
type hashRange struct {
	rangeFields
	_ [mem.CacheLine - rangeSize]byte
}

type rangeFields struct {
	mu      lock.Mutex[lock.Range]
	time    [segment.Classes]segment.Time // no record about one of its hashes is later
	watches *Watch
	uploads []Blob // the blobs that are being written for its keys
	unready atomic.Bool
}

const rangeSize = 8 + 16 + 4*mem.WordSize + mem.WordSize

// RangeOf returns the number of a hash's range.
func RangeOf(h index.Hash) int { return int(h >> (32 - RangeBits)) }

// RangeEnd returns the cursor at which the range of from ends.
func RangeEnd(from index.Cursor) index.Cursor { return from - from%RangeWidth + RangeWidth }

// A Range is the lock of one range of hashes. Its entries stay as they are, and where they are.
type Range struct {
	store *Store
	held  *hashRange
}

// maxFaults is more than there are segments. Only an argument that a View lent can fault so often.
const maxFaults = 1 << 15

// ErrLent is the error of a call whose own argument faults.
var ErrLent = errs.Explain(errs.ErrCorrupt, "the bytes given lie in a file of the cache that was cut")

// WithRange calls fn under the lock of a hash, until it needs nothing more and no mapped page faults.
func (s *Store) WithRange(ctx context.Context, h index.Hash, fn func(Range) need.Need) error {
	defer s.TellFaults()
	for faults := 0; faults < maxFaults; {
		var n need.Need
		var err error
		switch completed := s.table.Guard(func() { n, err = s.attempt(h, fn) }); {
		case !completed:
			faults++
		case n == nil:
			return err
		default:
			if err := s.Meet(ctx, n); err != nil {
				return err
			}
		}
	}
	return ErrLent
}

func (s *Store) attempt(h index.Hash, fn func(Range) need.Need) (need.Need, error) {
	r := &s.ranges[RangeOf(h)]
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case s.released.Load():
		return nil, errs.ErrClosed
	case r.unready.Load():
		return need.Range(RangeOf(h)), nil
	}
	return fn(Range{s, r}), nil
}

// Scan calls fn for each index entry in a stretch of the range.
func (r Range) Scan(from, to index.Cursor, fn func(index.Slot)) { r.store.index.Scan(from, to, fn) }

// ScanDeadlines is Scan for the schedule.
func (r Range) ScanDeadlines(from, to index.Cursor, fn func(expire.Item)) {
	r.store.deadlines.Scan(from, to, fn)
}

// Scheduled reports whether the schedule has an item.
func (r Range) Scheduled(it expire.Item) bool { return r.store.deadlines.Has(it) }

// Search fills e with the first sound entry of a hash that matches, and reports whether there is one.
func (r Range) Search(h index.Hash, e *Entry, matches func() bool) (bool, need.Need) {
	s := r.store
	for slot := s.First(h); slot.Found(); slot = s.Next(slot) {
		if IsChunk(slot) {
			continue
		}
		if n := s.Peek(slot, e, nil); n != nil {
			return false, n
		}
		if s.Sound(e) && matches() {
			return true, nil
		}
	}
	return false, nil
}

// Owner fills e with the entry that describes a blob, and reports whether there is one.
// The lock is that of the blob's Owner.
func (r Range) Owner(b Blob, e *Entry) (bool, need.Need) {
	return r.Search(b.Owner, e, func() bool { return e.Chunked() && e.Blob().Is(b) })
}

// Owned reports whether a blob has an entry, or is still being written.
func (r Range) Owned(b Blob) (bool, need.Need) {
	if r.Uploading(b) {
		return true, nil
	}
	return r.Owner(b, new(Entry))
}

// Uploading reports whether a blob is still being written.
func (r Range) Uploading(b Blob) bool { return slices.ContainsFunc(r.held.uploads, b.Is) }
