package lookup

import (
	"context"
	"strings"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/errs"
	"github.com/thermos-cache/thermos/internal/store"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// A Listing is the keys of one short stretch of hashes. A key's hash never changes, so neither
// a resize nor a move can make a walk through such stretches meet it twice or not at all.
type Listing struct {
	Prefix   string
	Describe bool // fill in the rest of each Info
	Markers  bool

	Infos     []Info
	Damaged   []index.Hash
	Overtaken bool // a view has lost one of them to its owner
	slots     []index.Slot
	scratch   []byte // an entry's key, and the start of its value
}

// List fills in a listing. It holds the lock of the range, and no writer.
func (r *Reader) List(l *Listing, from, to index.Cursor) error {
	s, now := r.store, r.clock.Begin()
	if s.Closed() {
		return errs.ErrClosed
	}
	return s.WithRange(context.Background(), index.Hash(from), func(held store.Range) need.Need {
		l.Infos, l.Damaged, l.slots, l.Overtaken = l.Infos[:0], l.Damaged[:0], l.slots[:0], false
		var spans need.Bytes
		held.Scan(from, to, func(slot index.Slot) {
			if !store.IsChunk(slot) && (l.Markers || store.TagOf(slot) != entry.MarkerTag) {
				spans, l.slots = s.Want(spans, slot), append(l.slots, slot)
			}
		})
		n := spans.OrNil()
		for i := 0; i < len(l.slots) && n == nil; i++ {
			n = r.listEntry(l, l.slots[i], &now)
		}
		return n
	})
}

func (r *Reader) listEntry(l *Listing, slot index.Slot, now *int64) need.Need {
	s := r.store
	var e store.Entry
	if n := s.Peek(slot, &e, nil); n != nil {
		return n
	}
	var info Info
	readable, expired := e.Record.Found(), false
	if readable {
		info.fill(&e)
		expired = e.Status(r.clock, now) == store.Expired
		l.scratch = append(append(l.scratch[:0], e.Record.Key()...), e.Record.Value()[:min(info.inline, entry.SizePrefix)]...)
		readable = s.Sound(&e)
	}
	keyLen := len(l.scratch) - min(info.inline, entry.SizePrefix)
	if readable && info.chunked() && !expired {
		cursor := store.BlobCursor{Blob: info.blob, To: info.blob.KeyLen()}
		if cursor.To > 0 {
			l.scratch, keyLen = l.scratch[:0], cursor.To
		}
		if l.Describe && !info.Tag.Plain() {
			cursor.To += min(info.size(), entry.SizePrefix)
		}
		var n need.Need
		l.scratch, readable, n = s.ReadBlob(l.scratch, &cursor, nil)
		if n != nil {
			return n
		}
		l.Overtaken = l.Overtaken || !readable && r.view
	}
	wanted := readable && !expired && strings.HasPrefix(mem.String(l.scratch[:keyLen]), l.Prefix)
	switch {
	case !readable || wanted && l.Describe && !r.describe(&info, l.scratch[keyLen:]):
		l.Overtaken = s.Recycled(e.Segment) || l.Overtaken
		l.Damaged = append(l.Damaged, slot.Hash())
	case wanted:
		info.Key = string(l.scratch[:keyLen])
		l.Infos = append(l.Infos, info)
	}
	return nil
}
