package store

import (
	"github.com/thermos-cache/thermos/arena/logs"
	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/expire"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// The methods here append one record, which the caller has made sure Fits.

// A record holds a value of up to alwaysInline bytes itself, and up to maxInline if segments are large.
const (
	alwaysInline = logs.FitsAnySegment / 4
	maxInline    = 4096
	// maxRecord is more than any record of a key takes.
	maxRecord = maxInline + maxShortKey + 32
)

// Inline reports whether a record would hold this key and value itself.
func (s *Store) Inline(key string, valueLen int) bool {
	return IsShort(key) && (valueLen <= alwaysInline || valueLen <= min(maxInline, s.arena.Pool.WantedSize()/8))
}

// append puts a record after every other about the same range's hashes.
func (tx Tx) append(class segment.Class, h index.Hash, d *segment.Draft) (*segment.Segment, int) {
	log, latest := tx.w.logs[class], &tx.w.held.time[class]
	seg, off := log.Append(uint32(h), d, *latest)
	*latest = log.Time()
	return seg, off
}

// Insert appends the record of a new entry, and links it with the given lru field.
func (tx Tx) Insert(h index.Hash, d *segment.Draft, class segment.Class, lru uint32) {
	seg, off := tx.append(class, h, d)
	tx.Link(h, &Placed{seg, off, d.Cost(), expire.Deadline(d.Deadline), index.NewHeader(d.Tag, lru)})
}

// Overwrite is Insert in place of a key's old entry, and in its class, so that each class holds
// all that overrules its records. The old one leaves for a cause, and its chunks with it.
func (tx Tx) Overwrite(key string, old *Entry, cause entry.Cause, d *segment.Draft, lru uint32) {
	blob := old.Blob()
	tx.replace(old, d, old.Class(), lru)
	if old.Chunked() {
		tx.w.ended = append(tx.w.ended, blob)
	}
	if cause != entry.Replaced || tx.w.store.TellsRemovals() {
		tx.w.left(key, old.Tag(), cause)
	}
}

func (tx Tx) replace(old *Entry, d *segment.Draft, class segment.Class, lru uint32) {
	deadline := old.Deadline()
	seg, off := tx.append(class, old.Slot.Hash(), d)
	tx.Relink(old, deadline, &Placed{seg, off, d.Cost(), expire.Deadline(d.Deadline), index.NewHeader(d.Tag, lru)})
}

// SetDeadline appends a verified entry again with another deadline. Its chunks stay where they are.
func (tx Tx) SetDeadline(e *Entry, deadline expire.Deadline, lru uint32) {
	r := e.Record
	d := segment.Draft{Flags: r.Flags() &^ segment.Expires, Tag: r.Tag(), Deadline: int64(deadline), Key: mem.String(r.Key()), Value: r.Value()}
	tx.replace(e, &d, e.Class(), lru)
}

// Move appends a verified record again, at the head of a log.
func (tx Tx) Move(e *Entry, class segment.Class) {
	log, latest := tx.w.logs[class], &tx.w.held.time[class]
	seg, off := log.Move(uint32(e.Slot.Hash()), e.Record, e.Segment, e.Offset(), *latest)
	*latest = log.Time()
	tx.Relink(e, expire.None, &Placed{Segment: seg, Offset: off, Cost: e.Record.Cost(), Header: e.Slot.Header()})
	tx.w.Moved.Add(int64(e.Record.Cost()))
}

// SyncBeforeCopy returns the need for a sync if a copy of e in the writer's log must wait for
// one. A power cut could keep that copy of a large value's record, which overrules the key's synced
// value, and take the chunks from another log.
func (tx Tx) SyncBeforeCopy(e *Entry, expires bool) need.Need {
	a := tx.w.store.arena
	if e.Chunked() && e.Segment.Log().Writer() != tx.w.number && a.Logs.Protects(expires) {
		return a.SyncFor(e.Segment.Log(), e.Segment.Pos(e.Offset()))
	}
	return nil
}
