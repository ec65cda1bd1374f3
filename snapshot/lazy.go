package snapshot

import (
	"errors"
	"os"
	"sync"

	"github.com/thermos-cache/thermos/arena"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/expire"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/errs"
	"github.com/thermos-cache/thermos/internal/store"
	"github.com/thermos-cache/thermos/internal/sys/disk"
)

// A lazyLoader loads each block of a checkpoint when its range is first wanted, so that
// Open takes the same short time whatever the number of entries. It serves where the
// checkpoint is the whole truth: nothing is to be replayed, and no segment has changed.
//
// If a block turns out to be damaged, the logs stand in for it. A range that is not loaded
// has not changed since Open, so a view of the running cache has just its entries.
type lazyLoader struct {
	store  *store.Store
	file   *os.File
	dir    *directory
	slots  []loadedSegment
	policy Policy

	mu   sync.Mutex
	view *store.Recovering // nil until a block has failed
	done bool
}

// loadLazily takes the file over, and counts the entries as if they were loaded.
func (l *loader) loadLazily(file *os.File, d *directory, policy Policy) {
	l.counts = d.counts()
	for i := range l.slots {
		l.slots[i].found.Entries = l.slots[i].usage.Entries
	}
	l.finish()
	l.SetPreparer(&lazyLoader{store: l.Store, file: file, dir: d, slots: l.slots, policy: policy}, true)
}

func (z *lazyLoader) Fetch(n int) (func(store.Unready), error) {
	block, err := z.dir.readBlock(z.file, n, nil)
	if err == nil && !z.makesSense(n, block) {
		err = corrupt("a block makes no sense")
	}
	if err != nil {
		return z.rebuild(n, err)
	}
	return func(u store.Unready) {
		entries, deadlines, words := z.dir.blocks[n].split(block)
		for ; len(entries) > 0; entries = entries[entrySize:] {
			u.Index().Insert(decodeEntry(entries))
		}
		for ; len(deadlines) > 0; deadlines = deadlines[deadlineSize:] {
			u.Deadlines().Add(decodeDeadline(deadlines))
		}
		if table := z.policy.Table(); len(table) == z.dir.words {
			from, to := z.dir.wordsOf(n)
			decodeWords(table[from:to], words)
		}
	}, nil
}

func (z *lazyLoader) makesSense(n int, block []byte) bool {
	entries, deadlines, _ := z.dir.blocks[n].split(block)
	for ; len(entries) > 0; entries = entries[entrySize:] {
		if h, ref, _ := decodeEntry(entries); store.RangeOf(h) != n || !z.holds(segment.Loc(ref)) {
			return false
		}
	}
	for ; len(deadlines) > 0; deadlines = deadlines[deadlineSize:] {
		if it := decodeDeadline(deadlines); store.RangeOf(it.Hash) != n || it.Deadline <= expire.None {
			return false
		}
	}
	return true
}

// holds reports whether a location is in a segment that is still as it was at Open.
func (z *lazyLoader) holds(loc segment.Loc) bool {
	if int(loc.Slot()) >= len(z.slots) {
		return false
	}
	s := &z.slots[loc.Slot()]
	return loc.Offset() >= s.from && loc.Offset() < s.to && s.now.Nonce() == s.nonce
}

// rebuild fails rather than go on without the entries, which would let a Delete miss one that a later Open finds.
func (z *lazyLoader) rebuild(n int, why error) (_ func(store.Unready), err error) {
	z.mu.Lock()
	defer z.mu.Unlock()
	switch {
	case z.done:
		return nil, errs.ErrClosed
	case z.view == nil && z.store.Arena().Dir.AtPath():
		z.view, err = replayAll(z.store.Arena().Dir, z.policy)
		if err != nil {
			return nil, err
		}
	}
	return func(u store.Unready) {
		z.policy.Damaged(CheckpointFault(why))
		u.Correct(z.copyFromView(u, n).Plus(z.dir.blocks[n].counts, -1))
	}, nil
}

func (z *lazyLoader) copyFromView(u store.Unready, n int) (found store.Counts) {
	if z.view == nil { // the folder is gone
		return found
	}
	from, to := z.dir.hashes(n)
	z.view.Index().Scan(from, to, func(slot index.Slot) {
		if z.holds(segment.Loc(slot.Ref())) {
			u.Index().Insert(slot.Hash(), slot.Ref(), slot.Header())
			found.Count(store.TagOf(slot), 1)
		}
	})
	z.view.Deadlines().Scan(from, to, func(it expire.Item) {
		u.Deadlines().Add(it)
		found.Deadlines++
	})
	return found
}

// replayAll returns a view that is built from the logs alone.
func replayAll(dir *disk.Dir, policy Policy) (*store.Recovering, error) {
	for {
		a, rc, err := arena.Open(dir, true, nil)
		if err != nil {
			return nil, err
		}
		s, err := store.New(a)
		if err != nil {
			a.Close()
			return nil, err
		}
		view := s.Recover()
		_, err = Recover(view, rc, &Source{err: os.ErrNotExist}, policy)
		// The cleaner cannot pass an entry that is not loaded, so it can only have upset the opening.
		settled, settleErr := a.Settle(rc)
		err = errors.Join(err, settleErr)
		if err == nil && !settled.Wiped {
			return view, nil
		}
		closeView(view)
		if err != nil {
			return nil, err
		}
	}
}

func closeView(view *store.Recovering) {
	view.Close()
	view.Arena().Close()
}

func (z *lazyLoader) Done() {
	z.mu.Lock()
	defer z.mu.Unlock()
	z.done = true
	_ = z.file.Close() // it was only read
	if z.view != nil {
		closeView(z.view)
	}
}
