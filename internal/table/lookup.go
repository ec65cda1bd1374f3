package table

import (
	"context"
	"errors"

	"github.com/thermos-cache/thermos/internal/backend"
	"github.com/thermos-cache/thermos/internal/codec"
	"github.com/thermos-cache/thermos/internal/load"
)

// A result is what a read came to: a hit, or the cause of a miss.
type result uint8

const (
	missAbsent      result = iota // never stored, or deleted, expired or evicted
	missRemembered                // the source is known not to have the key
	missInvalidated               // by a tag or by Clear
	missOtherShape
	missUnreadable // it is no table's entry, the secret does not open it, or the codec refuses it
	hit
)

// A lookup is the read of one key in the backend.
type lookup[K comparable, V any] struct {
	load.Want[K]
	entry  Entry
	result result
	value  V
	due    bool // for a refresh
}

// lookUp settles and counts each lookup. It returns an error if the
// backend fails, unless the source can stand in: then all are misses.
func (t *Table[K, V]) lookUp(ctx context.Context, lookups []lookup[K, V]) error {
	if len(lookups) == 0 {
		return nil
	}
	v := t.marks.newView()
	defer v.release()
	if err := t.fetch(ctx, v, lookups); err != nil {
		if !t.mayLoadAfter(ctx, err) {
			return err
		}
		for i := range lookups {
			lookups[i].result = missAbsent
		}
		t.figures.misses[missAbsent].Add(int64(len(lookups)))
		return nil
	}
	for i := range lookups {
		t.settle(ctx, v, &lookups[i], &v.items[i])
	}
	return nil
}

// fetch reads the entries and their marks. The result of each is a hit so far if it has this table's shape.
func (t *Table[K, V]) fetch(ctx context.Context, v *view, lookups []lookup[K, V]) error {
	for i := range lookups {
		v.addEntry(lookups[i].Name)
	}
	v.addMark(tableMark)
	q := backend.Query{Counted: len(lookups), Versions: t.decoded != nil, TimeLeft: t.refresher != nil}
	if err := v.fetch(ctx, q); err != nil {
		return err
	}
	for i := range lookups {
		l := &lookups[i]
		l.entry, l.result = t.parse(&v.items[i])
		if l.result == hit && len(l.entry.refs) > 0 {
			v.addMarksOf(&l.entry)
		}
	}
	return v.fetch(ctx, backend.Query{Versions: q.Versions})
}

// parse returns hit for an entry that has this table's shape, whether or not it holds.
func (t *Table[K, V]) parse(it *backend.Item) (Entry, result) {
	if !it.Found {
		return Entry{}, missAbsent
	}
	e, ok := ParseEntry(it.Value)
	switch {
	case !ok || it.Type != backend.TypeBytes && !it.Missing:
		return e, missUnreadable
	case e.shape != t.shape:
		return e, missOtherShape
	}
	return e, hit
}

func (t *Table[K, V]) settle(ctx context.Context, v *view, l *lookup[K, V], it *backend.Item) {
	confirmed := false
	switch {
	case l.result == hit && !v.holds(&l.entry): // in a fleet, the entry may be newer than the node's copy of a mark
		confirmed = true
		if !t.confirm(ctx, l.Name, &l.entry, it) {
			l.result = missInvalidated
		}
	case l.result == missOtherShape && t.loader != nil:
		t.confirm(ctx, l.Name, &l.entry, it)
	}
	var known *decoded[K, V]
	if t.decoded != nil {
		known = t.decoded.find(l.Key, nil)
	}
	switch {
	case l.result != hit:
	case known != nil && known.version == it.Version: // only its marks have moved
		l.value = known.value
		known.touch()
		t.figures.decodedHits.Inc()
	default:
		l.value, l.result = t.decode(&l.entry, l.Name)
		if l.result == hit {
			t.figures.otherHits.Inc()
		}
	}
	if l.result != hit {
		l.Seen = it.Digest()
		t.figures.misses[l.result].Add(1)
		if known != nil {
			t.decoded.remove(known)
		}
		return
	}
	l.due = t.refresher.IsDue(it.Left)
	if t.decoded != nil && !confirmed {
		t.keepDecoded(v, l, it, known)
	}
}

// confirm reports whether an entry holds, by its marks as they are now. It removes one that has ended.
// Otherwise the reads that it fails would keep it from being evicted, and this could happen:
//
//	reader: finds the ended entry, and begins a load
//	sweep:  removes the entry, which wins over the load as any Delete does
//	reader: stores nothing
func (t *Table[K, V]) confirm(ctx context.Context, name string, e *Entry, it *backend.Item) bool {
	holds, err := t.marks.holds(ctx, e)
	if !holds && err == nil {
		_ = removeIfSame(ctx, t.store, name, it.Digest()) // or a sweep does
	}
	return holds
}

// decode returns the value of an entry that has this table's shape.
func (t *Table[K, V]) decode(e *Entry, storedKey string) (v V, _ result) {
	payload := e.Payload
	var err error
	if t.secret != nil {
		payload, err = t.secret.open(e, storedKey)
	}
	switch {
	case err != nil || e.Sealed != (t.secret != nil):
		return v, missUnreadable
	case e.Missing && t.config.MissingTTL > 0:
		return v, missRemembered
	case e.Missing:
		return v, missAbsent
	}
	v, err = t.config.Codec.Decode(storedKey, payload, e.Type)
	switch {
	case err == nil:
		return v, hit
	case errors.Is(err, codec.ErrOtherVersion):
		return v, missOtherShape
	}
	return v, missUnreadable
}

// keepDecoded offers a hit's value to the heap, with the versions that it is right for.
func (t *Table[K, V]) keepDecoded(v *view, l *lookup[K, V], it *backend.Item, known *decoded[K, V]) {
	if it.Version == (backend.Version{}) || known == nil && !t.decoded.admits(l.Key) {
		return
	}
	d := newDecoded(l.Key, l.value, l.entry.refCount())
	d.version = it.Version
	if len(l.entry.refs) == 0 {
		d.marks = t.decoded.shared(v.items[v.marks[tableMark]].Version)
	} else {
		for i := range l.entry.refCount() {
			d.marks = append(d.marks, v.items[v.marks[l.entry.ref(i).name]].Version)
		}
	}
	if t.refresher != nil && it.Left > 0 {
		d.refreshAt = t.env.Now().Add(it.Left - t.config.RefreshAhead).UnixMilli()
	}
	if known == nil || !known.sameAs(d) {
		t.decoded.put(d)
	}
}
