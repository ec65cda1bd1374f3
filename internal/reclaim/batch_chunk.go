package reclaim

import (
	"cmp"
	"math"

	"github.com/thermos-cache/thermos/arena/logs"
	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/store"
)

// A large value is judged at its first chunk, and its other records follow that chunk.
// A chunk's hash is not its key's, so the cleaner takes the two locks one after the other.

// follow is judge for a record of a large value other than its first chunk.
func (b *batch) follow(owner *store.Entry) (verdict, need.Need) {
	v := b.judge(owner, false)
	first, n := b.store.Visit(owner.Blob(), 0, 0, nil, nil)
	switch {
	case v.cause != 0:
		return v, nil
	case first.Len == 0:
		v.cause = entry.Damaged
	case b.tail.Forgets():
		v.class = first.Class
	}
	return v, n
}

// A chunk is one that the cleaner has reached.
type chunk struct {
	*store.Scanned
	blob   store.Blob
	offset int // in the blob
}

// chunk removes or moves a chunk, if it is live.
func (b *batch) chunk(m *store.Scanned) need.Need {
	c, linked := chunk{Scanned: m}, false
	c.blob, c.offset = store.ChunkOf(m.Record)
	n := b.w.With(m.Hash, func(tx store.Tx) need.Need {
		linked = tx.Linked(b.segment, m, new(store.Entry))
		return nil
	})
	if n != nil {
		return n
	}
	// A chunk that was judged before a need came between is not judged again.
	s := &b.splits[b.segment.Log()]
	resumed := s.nonce == b.segment.Nonce() && s.offset == m.Offset
	var v verdict
	if linked {
		v, n = b.consultOwner(c, b.judging && !resumed, false)
	}
	if linked && n == nil && v.cause == 0 {
		if !resumed {
			*s = split{nonce: b.segment.Nonce(), offset: m.Offset, class: v.class}
		}
		n = b.moveChunk(c, s)
		if need.IsRoom(n) && !b.logs.Guarded() {
			v, n = b.consultOwner(c, false, true)
		}
		resumed = true
	}
	if n != nil {
		return n
	}
	if v.cause != 0 {
		b.w.DropChunks(c.blob, c.offset, math.MaxInt) // those that an earlier, lost one hid
	}
	if resumed && s.at > 0 { // the value has gone in the middle of a split
		b.w.DropChunks(c.blob, c.offset+s.at, c.offset+len(m.Record.Value()))
	}
	*s = split{}
	return nil
}

// consultOwner returns what becomes of a chunk. If it goes, its value has been removed.
func (b *batch) consultOwner(c chunk, judging, noRoom bool) (v verdict, n need.Need) {
	n = b.w.With(c.blob.Owner, func(tx store.Tx) need.Need {
		var owner store.Entry
		owned, n := tx.Range().Owner(c.blob, &owner)
		v = verdict{class: b.segment.Class()}
		switch {
		case n != nil:
			return n
		case owned:
			v, n = b.judgeOwner(tx, c, &owner, judging, noRoom)
		case !tx.Range().Uploading(c.blob):
			v.cause = entry.Deleted
		case noRoom || b.mode == evictAll && !b.spare.is(c.blob.Owner):
			v.cause = entry.Evicted
			tx.Abandon(c.blob)
		case b.judging && b.tail.Forgets():
			v.class = segment.Main // or it would be met again at once
		}
		return n
	})
	return v, n
}

func (b *batch) judgeOwner(tx store.Tx, c chunk, owner *store.Entry, judging, noRoom bool) (v verdict, n need.Need) {
	if c.offset == 0 {
		v = b.judge(owner, judging)
		owner.Slot.SetHeader(owner.Slot.Header().WithLRU(v.lru))
	} else {
		v, n = b.follow(owner)
	}
	if n != nil {
		return v, n
	}
	if noRoom && v.cause == 0 {
		v.cause = entry.Evicted
	}
	if v.cause == 0 {
		return v, nil
	}
	n = tx.RemoveLogged(owner, v.cause, 0)
	if !need.IsRoom(n) || !b.tail.Forgets() || !b.mayEvict(owner) {
		return v, n
	}
	// Without a tombstone the value is gone all the same, since a piece of it is behind the tail.
	n = tx.Remove(owner, v.cause, false)
	if n == nil {
		b.tail.Pass(c.Offset + c.Record.Size())
	}
	return v, n
}

// A split is the moving of one chunk. If that is too large for today's segments, it goes in
// pieces. The first comes last, since it takes the chunk's place: a reader finds the whole or all pieces.
type split struct {
	nonce  uint64 // of the chunk's segment
	offset int    // in that
	class  segment.Class
	size   int // of a piece; 0 if it is not split
	at     int // where the pieces begin that have been written; 0 if none or all have
}

func (b *batch) moveChunk(c chunk, s *split) need.Need {
	if !b.tail.Forgets() {
		s.class = b.segment.Class()
	}
	tooLarge := c.Record.Size() > max(b.pool.WantedSize()/4, logs.FitsAnySegment/2)
	if s.size > 0 || tooLarge && b.segment.Verify(c.Record, c.Offset) {
		return b.split(c, s)
	}
	return b.w.With(c.Hash, func(tx store.Tx) need.Need {
		var e store.Entry
		if !tx.Linked(b.segment, c.Scanned, &e) {
			return nil
		}
		return b.move(tx, &e, verdict{class: s.class})
	})
}

func (b *batch) split(c chunk, s *split) need.Need {
	data := c.Record.Value()
	if s.size == 0 {
		s.size = b.w.Log(s.class).ChunkSize() - store.ChunkOverhead
	}
	for end := cmp.Or(s.at, len(data)); end > 0; end = s.at {
		at, gone := (end-1)/s.size*s.size, false
		n := b.roomForPiece(s.class, end-at)
		if n == nil {
			n = b.w.With(b.store.ChunkHash(c.blob, c.offset+at), func(tx store.Tx) need.Need {
				gone = at == 0 && !tx.Linked(b.segment, c.Scanned, new(store.Entry))
				if gone {
					return nil
				}
				return tx.PutPiece(c.blob, c.offset+at, data[at:end], s.class)
			})
		}
		if n != nil || gone {
			return n
		}
		s.at = at
	}
	return nil
}

func (b *batch) roomForPiece(class segment.Class, size int) need.Need {
	tables := &b.budget.Tables
	_, n := tables.Pace(b.w.Writer)
	for resizing := true; n == nil && !tables.Hold(b.w.Writer, 1, 0); {
		if !resizing {
			return need.Room{Class: class}
		}
		resizing, n, _ = tables.Tend(b.w.Writer, 1, 0) // without memory there is no room
	}
	if n != nil {
		return n
	}
	return b.w.Log(class).Provide(store.ChunkOverhead+size, 0)
}
