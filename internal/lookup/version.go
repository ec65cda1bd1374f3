package lookup

import (
	"context"

	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/expire"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/sys/grace"
)

// A Version names the record that a read saw. Records never change, so what was read
// is right for as long as the index points to that record. The zero Version is never current.
type Version struct {
	Hash     uint32
	Ref      uint64
	Nonce    uint64
	Deadline int64
}

// GetVersion is a Get that also returns the Version of the value, or of a marker.
func (r *Reader) GetVersion(ctx context.Context, dst []byte, key string, mode Mode, attrs *Attrs) ([]byte, Version, error) {
	q := query{limit: entry.MaxValue, mode: mode}
	out, err := r.get(ctx, dst, key, &q, attrs)
	if err != nil && !attrs.Absent {
		return out, Version{}, err
	}
	return out, q.version, err
}

// Hit reports whether each version is still its key's present one, and unexpired. If so, all count as
// accesses, and together as one hit. It takes no lock, and needs none of the records' bytes.
func (r *Reader) Hit(versions []*Version) bool {
	now := r.clock.Begin()
	if r.view && r.Behind() {
		return false
	}
	s, pass := r.store, r.readers.Enter()
	began := r.epoch.Begin()
	if s.Closed() {
		pass.Leave(grace.Neither)
		return false
	}
	for _, v := range versions {
		h, loc := index.Hash(v.Hash), segment.Loc(v.Ref)
		var slot index.Slot
		if v.Nonce != 0 && s.Ready(h) && (v.Deadline == 0 || !r.clock.Passed(expire.Deadline(v.Deadline), &now)) {
			slot = s.At(h, loc)
		}
		seg := r.arena.At(loc.Slot())
		if !slot.Found() || seg == nil || seg.Nonce() != v.Nonce || !r.epoch.Holds(began) {
			pass.Leave(grace.Neither)
			return false
		}
		r.touch(slot, Uncounted)
	}
	pass.Leave(grace.Hit)
	return true
}

// Prefetch starts loading what [Reader.Hit] reads for a version with this hash. It is safe at any time.
func (r *Reader) Prefetch(hash uint32) { r.store.PrefetchBucket(index.Hash(hash)) }
