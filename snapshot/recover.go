package snapshot

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"

	"github.com/thermos-cache/thermos/arena"
	"github.com/thermos-cache/thermos/arena/recovery"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/store"
	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/internal/sys/format"
)

// A Policy supplies the lru fields, whose meaning this package does not know.
type Policy interface {
	// Restore takes the state that a Saver was given, or nil to forget it. It
	// returns the zeroed table to fill, which may be nil.
	Restore(state []byte, tableWords int) []uint32
	// Table returns the table that is in use now. It is used inside a grace pass.
	Table() []uint32
	// Recovered returns the field of an entry that is known only from the log.
	Recovered(class segment.Class, cost int) uint32
	// Rewritten returns the field of an entry that the log overwrites.
	Rewritten(field uint32) uint32
	// Damaged is told of a block that fails after Recover has returned. It may be under a lock.
	Damaged(segment.Fault)
}

// A Result is what recovery did.
type Result struct {
	Checkpoint     Saved // that was loaded
	FromCheckpoint bool
	Replayed       int // records
	Dropped        int // entries that are known to be lost
	Faults         []segment.Fault
	// Tombstones are tombstones that the owner must append before it takes any write.
	Tombstones []store.Tombstone
}

// A Source is a folder's checkpoint, if it has one.
type Source struct {
	file   *os.File
	size   int64
	dir    *directory
	frames *deframer // the rest of a file of format 1
	err    error
}

// OpenSource is called by an onlooker before arena.Open, so that a running owner cannot put
// a checkpoint there that is newer than the logs which the arena saw. It fails only with
// an error that says nothing about the file's bytes.
func OpenSource(dir *disk.Dir) (*Source, error) {
	src := new(Source)
	src.err = src.open(dir)
	if src.err != nil && !disk.IsDamage(src.err) && !errors.Is(src.err, format.ErrCorrupt) &&
		!errors.Is(src.err, format.ErrNewer) {
		src.Close()
		return nil, src.err
	}
	return src, nil
}

func (src *Source) open(dir *disk.Dir) (err error) {
	src.file, err = dir.Open(recovery.CheckpointName)
	if err != nil {
		return err
	}
	// An owner may append to it meanwhile, and then a directory reaches past the size.
	for before := int64(-1); before != src.size && src.dir == nil; {
		info, statErr := src.file.Stat()
		if statErr != nil {
			return statErr
		}
		before, src.size = src.size, info.Size()
		src.dir, _, err = readDirectory(src.file, src.size)
	}
	if errors.Is(err, errFormat1) {
		src.dir, src.frames, err = readDirectory1(io.NewSectionReader(src.file, 0, src.size), src.size)
	}
	return err
}

// Close releases the file, unless Recover has left it to be loaded later.
func (src *Source) Close() {
	if src.file != nil {
		_ = src.file.Close() // it was only read
	}
	src.file = nil
}

// Verify reads all of the checkpoint, and returns an error unless its checksums hold.
func (src *Source) Verify() error {
	if src.frames != nil && src.err == nil {
		return verifyFrames(io.NewSectionReader(src.file, 0, src.size))
	}
	var buf []byte
	err := src.err
	for i := 0; err == nil && i < len(src.dir.blocks); i++ {
		buf, err = src.dir.readBlock(src.file, i, buf)
	}
	return err
}

// check returns an error unless the checkpoint is one of these logs.
func (src *Source) check(a *arena.Arena) error {
	if src.err != nil {
		return src.err
	}
	belongs, heads := src.dir.seed == a.Seed(), a.Logs.Heads()
	for id, head := range heads {
		belongs = belongs && (head.Pos == 0 || src.dir.heads[id].Pos <= head.Pos)
	}
	if !belongs {
		return corrupt("it does not belong to these logs")
	}
	return nil
}

// A target is the store that is being filled, and the recovery of its arena.
type target struct {
	*store.Recovering
	rc *recovery.Recovery
}

// Recover fills an empty store from the checkpoint and the logs. A checkpoint
// that is missing or damaged only makes it slower.
func Recover(s *store.Recovering, rc *recovery.Recovery, src *Source, policy Policy) (Result, error) {
	x := target{s, rc}
	bad := src.check(x.Arena())
	if bad != nil {
		src = nil
	}
	for {
		var result Result
		var err error
		completed := x.Arena().Guard(func() { result, err = rebuild(x, src, policy) })
		switch {
		case completed && err == nil:
			result.Faults = slices.Clone(x.rc.Faults())
			if bad != nil && !errors.Is(bad, fs.ErrNotExist) {
				result.Faults = append(result.Faults, CheckpointFault(bad))
			}
			return result, nil
		case completed && (src == nil || !errors.Is(err, format.ErrCorrupt) && !disk.IsDamage(err)):
			return Result{}, err
		}
		// Start again without the checkpoint, and without any segment that faulted.
		if completed {
			bad = err
		}
		if src != nil {
			policy.Restore(nil, 0)
		}
		src = nil
	}
}

// CheckpointFault describes an unusable checkpoint.
func CheckpointFault(err error) segment.Fault {
	return segment.Fault{File: recovery.CheckpointName, Reason: "the checkpoint is unusable, so the logs stand in for it: " + err.Error()}
}

func rebuild(x target, src *Source, policy Policy) (Result, error) {
	d := new(directory)
	if src != nil {
		d = src.dir
	}
	survey, err := x.rc.Survey(&d.heads)
	if err != nil {
		return Result{}, err
	}
	counts := d.counts()
	if err := x.Reset(index.Resembling(d.indexSize, counts.Entries), index.Resembling(d.scheduleSize, counts.Deadlines)); err != nil {
		return Result{}, err
	}
	r := replayer{target: x, policy: policy, survey: survey, remaining: survey.Records}
	if src != nil {
		l, table := newLoader(x, d.segments), policy.Restore(d.policy, d.words)
		r.FromCheckpoint, r.Checkpoint = true, Saved{d.serial, d.heads, src.size}
		switch {
		case src.frames != nil:
			err = l.loadFrames(src.frames, d, table)
		case l.intact && d.blockBits == store.RangeBits && survey.Records == 0 && len(x.rc.Faults()) == 0 && !x.Arena().ReadOnly():
			l.loadLazily(src.file, d, policy)
			src.file = nil
			return r.Result, nil
		default:
			err = l.loadBlocks(src.file, d, table)
		}
		r.Dropped = l.lost
		if err != nil {
			return Result{}, err
		}
	}
	for class := range segment.Class(segment.Classes) {
		if err := r.replay(class, &d.heads); err != nil {
			return Result{}, err
		}
	}
	r.dropSuspects()
	r.resolveTwins()
	r.reconcileBlobs()
	return r.Result, nil
}
