// Package check verifies every record, every entry, the metadata, the checkpoint and a cache's own
// accounts. It drops no entry, and other calls go on meanwhile.
package check

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/thermos-cache/thermos/arena/logs"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/lookup"
	"github.com/thermos-cache/thermos/internal/store"
	"github.com/thermos-cache/thermos/snapshot"
)

// maxFaults is how many faults are listed one by one.
const maxFaults = 1000

// A Checker is one run. Its caller sees to it that no checkpoint is written meanwhile.
type Checker struct {
	Store  *store.Store
	Reader *lookup.Reader
	// Spotless reports whether no damage has been met since Open. A damaged record's bytes count
	// as live, and its chunks stay, until the cleaner meets them.
	Spotless func() bool
	// NoOrphans says that every chunk must have a value.
	NoOrphans bool

	faults   []segment.Fault
	unlisted int
	holed    map[uint64]bool // the nonces of the segments with damage that has been listed
}

// Run looks for faults. They are added to those that the checker has.
func (k *Checker) Run() error {
	k.holed = map[uint64]bool{}
	if err := k.files(); err != nil {
		return err
	}
	for _, f := range k.Store.Arena().Logs.Files() {
		k.records(f)
	}
	return k.entries()
}

// Add adds a fault, unless it is known.
func (k *Checker) Add(f segment.Fault) {
	if len(k.faults) == maxFaults {
		k.unlisted++
	} else if !slices.Contains(k.faults, f) {
		k.faults = append(k.faults, f)
	}
}

// Faults returns them.
func (k *Checker) Faults() []segment.Fault {
	if k.unlisted > 0 {
		return append(k.faults, segment.Fault{Reason: fmt.Sprintf("and %d more faults", k.unlisted)})
	}
	return k.faults
}

func (k *Checker) files() error {
	a := k.Store.Arena()
	for _, f := range a.Syncer.Audit(!a.ReadOnly()) {
		k.Add(f)
	}
	source, err := snapshot.OpenSource(a.Dir)
	if err != nil {
		return fmt.Errorf("thermos: %w", err)
	}
	defer source.Close()
	if err := source.Verify(); err != nil && !errors.Is(err, fs.ErrNotExist) {
		k.Add(snapshot.CheckpointFault(err))
	}
	return nil
}

// records verifies a segment, unless it leaves its log meanwhile. It holds the mapping, and no lock.
func (k *Checker) records(f logs.File) {
	a, seg := k.Store.Arena(), f.Segment
	if f.Nonce == 0 || !seg.Hold() {
		return
	}
	defer seg.Drop()
	if !seg.InRAM(0, f.End) {
		a.Pager.Load(seg, 0)
	}
	for off := f.Start; off < f.End; {
		a.Guard(func() { off = k.someRecords(f, off) })
	}
}

func (k *Checker) someRecords(f logs.File, off int) (next int) {
	const step = 256 << 10
	seg := f.Segment
	for stop := min(off+step, f.End); off < stop; off = next {
		if r := seg.Load(off); r.Found() && off+r.Size() <= f.End {
			next = off + r.Size()
			continue
		}
		next = min(seg.Resume(off), f.End)
		if k.Store.Closed() || seg.Nonce() != f.Nonce || k.Store.Recycled(seg) || next <= off {
			return f.End
		}
		k.holed[f.Nonce] = true
		if !slices.ContainsFunc(k.faults, func(known segment.Fault) bool { return known.File == seg.Name() && known.Offset == int64(off) }) {
			k.Add(segment.Fault{File: seg.Name(), Offset: int64(off), Length: int64(next - off), Reason: "records fail their checksums"})
		}
	}
	return off
}

// faultAt returns a fault of an entry.
func faultAt(e *store.Entry, flaw string) segment.Fault {
	return segment.Fault{File: e.Segment.Name(), Offset: int64(e.Offset()), Reason: fmt.Sprintf("key %.80q %s", e.Record.Key(), flaw)}
}
