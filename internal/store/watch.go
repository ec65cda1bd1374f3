package store

import (
	"strings"
	"sync/atomic"
)

// A Watch tells whether its key has been written since it was made. It is for those who
// work on a key outside the lock. It hangs on the key's range, so a write to a range
// without watches pays one load from a line that it holds anyway.
type Watch struct {
	key             string
	in              *hashRange
	next, prev      *Watch
	strict          bool // a new deadline makes it Broken too
	closed          bool
	changed         atomic.Bool
	written         atomic.Bool
	deadlineChanged atomic.Bool
}

// Watch starts to watch a key.
func (s *Store) Watch(key string, strict bool) *Watch {
	w := &Watch{key: strings.Clone(key), in: &s.ranges[RangeOf(s.Key(key).Hash)], strict: strict}
	w.in.mu.Lock()
	defer w.in.mu.Unlock()
	w.next, w.in.watches = w.in.watches, w
	if w.next != nil {
		w.next.prev = w
	}
	return w
}

// Changed reports whether the key was written or deleted.
func (w *Watch) Changed() bool { return w.changed.Load() }

// Written reports whether a value was stored under the key.
func (w *Watch) Written() bool { return w.written.Load() }

// DeadlineChanged reports whether the key was given another deadline.
func (w *Watch) DeadlineChanged() bool { return w.deadlineChanged.Load() }

// Broken reports whether a write that depends on the watch must fail. A nil Watch never is.
func (w *Watch) Broken() bool { return w != nil && (w.Changed() || w.strict && w.DeadlineChanged()) }

// Close ends the watch, which from then on counts as changed. It may be called again.
func (w *Watch) Close() {
	w.in.mu.Lock()
	defer w.in.mu.Unlock()
	if w.closed {
		return
	}
	w.closed = true
	w.changed.Store(true)
	if w.next != nil {
		w.next.prev = w.prev
	}
	if w.prev != nil {
		w.prev.next = w.next
	} else {
		w.in.watches = w.next
	}
	w.next, w.prev = nil, nil
}

func (st *hashRange) changedPrefix(prefix string) {
	for w := st.watches; w != nil; w = w.next {
		if strings.HasPrefix(w.key, prefix) {
			w.changed.Store(true)
		}
	}
}

// ChangedPrefix tells the watches of every key with a prefix that it is deleted.
func (s *Store) ChangedPrefix(prefix string) {
	for i := range s.ranges {
		st := &s.ranges[i]
		st.mu.Lock()
		st.changedPrefix(prefix)
		st.mu.Unlock()
	}
}

// ChangedAll is ChangedPrefix for every key.
func (x Exclusive) ChangedAll() {
	for i := range x.ranges {
		x.ranges[i].changedPrefix("")
	}
}

// A Change is what a write has done to a key.
type Change uint8

// The changes.
const (
	Stored  Change = iota
	Deleted        // even if it was missing
	NewDeadline
)

// Tell tells a key's watches of a change.
func (tx Tx) Tell(key string, change Change) {
	if first := tx.w.held.watches; first != nil {
		tell(first, key, change)
	}
}

func tell(first *Watch, key string, change Change) {
	for w := first; w != nil; w = w.next {
		if w.key == key {
			w.note(change)
		}
	}
}

func (w *Watch) note(change Change) {
	switch change {
	case NewDeadline:
		w.deadlineChanged.Store(true)
	case Stored:
		w.written.Store(true)
		fallthrough
	default:
		w.changed.Store(true)
	}
}
