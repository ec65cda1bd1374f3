package engine

import (
	"context"
	"errors"

	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/errs"
	"github.com/thermos-cache/thermos/internal/lookup"
	"github.com/thermos-cache/thermos/internal/store"
)

// A walk goes through all keys. If it is a view's, and finds that the owner has moved
// entries from under it, it goes on in a newer view: the hashes are the same there.
type walk struct {
	lookup.Listing
	origin, source *Engine
	renewals       int
	incomplete     bool
}

// maxRenewals bounds the work of following an owner that keeps overtaking.
const maxRenewals = 16

func (c *Engine) newWalk(l lookup.Listing) *walk {
	k := &walk{Listing: l, origin: c, source: c}
	for k.source.store.Overtaken() && k.renew() {
	}
	return k
}

// close gives a newer view up. The damage that was met there counts as met in the caller's.
func (k *walk) close() {
	if k.source == k.origin {
		return
	}
	found, w := &k.source.recovery, k.origin.store.Writer(0)
	damaged := k.source.store.Counters().Damaged.Load() + int64(max(found.Dropped, min(len(found.Faults), 1)))
	k.source.kill()
	w.Lock()
	defer w.Unlock()
	w.Damaged.Add(damaged)
}

// renew reports whether there is a newer view to go on in. If not, the walk is incomplete.
func (k *walk) renew() bool {
	for ; k.renewals < maxRenewals && !k.incomplete && !k.origin.Closed(); k.renewals++ {
		next, err := open(k.origin.Dir(), k.origin.config)
		if err != nil {
			break
		}
		if next.arena.Seed() != k.origin.arena.Seed() {
			next.kill()
			break
		}
		k.close()
		k.source = next
		if !next.store.Overtaken() {
			k.renewals++
			return true
		}
	}
	k.incomplete = true
	return false
}

// run lists the ranges from a place on, until each returns false, and returns the next place.
func (k *walk) run(at index.ScanCursor, each func([]lookup.Info) bool) (next index.ScanCursor, err error) {
	const recountEvery = 64
	for n, entries := 0, 0; ; n++ {
		if n%recountEvery == 0 {
			entries = k.source.store.Counts().Entries
		}
		var from, to index.Cursor
		from, to, at = at.Next(entries, store.RangeWidth)
		for again := true; again; again = k.Overtaken && k.renew() {
			if k.origin.Closed() {
				return 0, errs.ErrClosed
			}
			if err := k.source.List(&k.Listing, from, to); err != nil {
				return 0, err
			}
		}
		k.source.PurgeDamaged(k.Damaged)
		if !each(k.Infos) || at == 0 {
			return at, nil
		}
	}
}

// all is run from the start, and returns errs.ErrIncomplete unless yield has seen or declined every key.
func (k *walk) all(yield func(*lookup.Info) bool) error {
	defer k.close()
	stopped := false
	_, err := k.run(0, func(infos []lookup.Info) bool {
		for i := 0; i < len(infos) && !stopped; i++ {
			stopped = !yield(&infos[i])
		}
		return !stopped
	})
	if err == nil && k.incomplete && !stopped {
		return errs.ErrIncomplete
	}
	return err
}

// WalkInfos yields the keys that begin with prefix, and with describe the rest of each Info.
func (c *Engine) WalkInfos(prefix string, describe bool, yield func(*lookup.Info) bool) error {
	return c.newWalk(lookup.Listing{Prefix: prefix, Describe: describe}).all(yield)
}

// WalkBelow is WalkInfos with descriptions over the keys whose Hash is up to limit, and some more.
func (c *Engine) WalkBelow(limit uint32, yield func(*lookup.Info) bool) error {
	l, width := lookup.Listing{Describe: true}, index.Span(64, c.store.Counts().Entries)
	for from := index.Cursor(0); from <= index.Cursor(limit); {
		to := min(from+width, store.RangeEnd(from))
		if err := c.List(&l, from, to); err != nil {
			return err
		}
		for i := range l.Infos {
			if !yield(&l.Infos[i]) {
				return nil
			}
		}
		from = to
	}
	return nil
}

// Walk reads each value only when its turn comes, so that it holds one at a time. With reuse, each overwrites the last.
func (c *Engine) Walk(prefix string, reuse bool, yield func(key string, value []byte, attrs lookup.Attrs) bool) error {
	k, empty := c.newWalk(lookup.Listing{Prefix: prefix}), []byte{}
	var readErr error
	err := k.all(func(info *lookup.Info) bool {
		value, attrs, err := k.source.Fetch(empty, info.Key)
		for errors.Is(err, lookup.ErrRecycled) && k.renew() {
			value, attrs, err = k.source.Fetch(empty, info.Key)
		}
		if err != nil && !errors.Is(err, errs.ErrNotFound) {
			readErr = err
		}
		if err != nil {
			return readErr == nil
		}
		if reuse {
			empty = value[:0]
		}
		return yield(info.Key, value, attrs)
	})
	return errors.Join(err, readErr)
}

// Scan calls fn for about count keys from cursor on, and returns the next cursor, which is 0 at the end.
func (c *Engine) Scan(cursor uint64, count int, fn func(*lookup.Info)) (next uint64, err error) {
	k := &walk{Listing: lookup.Listing{Describe: true}, origin: c, source: c, renewals: maxRenewals}
	var batch []lookup.Info
	at, err := k.run(index.ScanCursor(cursor), func(infos []lookup.Info) bool {
		batch = append(batch, infos...)
		return len(batch) < min(count, 1<<16) || len(batch) == 0
	})
	for i := range batch {
		fn(&batch[i])
	}
	if err == nil && (k.incomplete || c.store.Overtaken()) {
		err = errs.ErrIncomplete
	}
	return uint64(at), err
}

// DeletePrefix deletes the keys that begin with prefix, one by one, and returns their
// number. A load that is under way for such a key does not store its value.
func (c *Engine) DeletePrefix(prefix string) (n int, err error) {
	if err := c.Writable(); err != nil {
		return 0, err
	}
	c.store.ChangedPrefix(prefix)
	var deleteErr error
	err = c.newWalk(lookup.Listing{Prefix: prefix, Markers: true}).all(func(info *lookup.Info) bool {
		var deleted bool
		deleted, deleteErr = c.Delete(context.Background(), info.Key, nil)
		if deleted {
			n++
		}
		return deleteErr == nil
	})
	return n, errors.Join(err, deleteErr)
}
