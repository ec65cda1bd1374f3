package snapshot

import (
	"errors"
	"io"
	"math/bits"
	"math/rand/v2"
	"slices"

	"github.com/thermos-cache/thermos/arena/recovery"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/index"
	"github.com/thermos-cache/thermos/internal/store"
	"github.com/thermos-cache/thermos/internal/sys/format"
)

// A Saver writes a store's checkpoint, while writers go on. It holds every lock for the
// instant of the cut, and then one range's at a time.
type Saver struct {
	Store *store.Store
	State func() []byte   // the policy's
	Table func() []uint32 // the policy's; it is used inside a grace pass
	// Sync makes the logs durable. A checkpoint lacks the entries that ended while
	// it was written, so what ended them must be durable before it is.
	Sync func() error
	// Stop, asked between blocks, may return an error to end with.
	Stop func() error
	// MaxBytes is the most that the file may take.
	MaxBytes int64
}

// A Saved describes the checkpoint in a folder. The zero value says that there is none to build on.
type Saved struct {
	Serial uint64
	Heads  segment.Cut
	Bytes  int64 // of the file
}

const (
	blockEntries = 128      // at most, on average, until there is a block for each range
	writeBytes   = 64 << 10 // at a time, since the system keeps and dirties a file in such pieces

	// If more than maxChanged of so many blocks have changed, appending them is not worth trying.
	probes, maxChanged = 16, 2
)

var (
	errRewrite = errors.New("snapshot: the file must be written anew")
	errCleared = errors.New("the cache was cleared meanwhile")
	errNoRoom  = errors.New("it would take the files past MaxMemory")
)

// Save brings the checkpoint up to date. It appends to last if little has changed since that.
func (s *Saver) Save(last Saved) (Saved, error) {
	if last.Serial != 0 {
		if saved, err := s.update(last); !errors.Is(err, errRewrite) {
			return saved, err
		}
	}
	return s.rewrite()
}

// cut begins a checkpoint, which the caller ends with EndTally.
func (s *Saver) cut() *encoder {
	x := s.Store.LockAll()
	defer x.Unlock()
	segments := x.Arena().Logs.Segments()
	e := &encoder{Saver: s, tally: x.StartTally(segments), step: index.Span(stepEntries, x.Index().Capacity())}
	e.directory = directory{
		seed: x.Arena().Seed(), indexSize: x.Index().Size(), scheduleSize: x.Deadlines().Size(),
		words: len(s.Table()), heads: e.tally.Heads, policy: s.State(),
		blockBits: min(bits.Len(uint(x.Counts().Entries/blockEntries)), store.RangeBits),
	}
	e.blocks = make([]block, 1<<e.blockBits)
	for _, seg := range segments {
		e.segments = append(e.segments, savedSegment{slot: seg.Slot(), log: seg.Log(), start: seg.Start(), nonce: seg.Nonce(), base: seg.Pos(0)})
	}
	return e
}

func (s *Saver) rewrite() (Saved, error) {
	draft, err := s.Store.Arena().Dir.Draft(recovery.CheckpointName)
	if err != nil {
		return Saved{}, err
	}
	defer draft.Abandon()
	e := s.cut()
	defer s.Store.EndTally()
	l := layout{slotSize: len(e.encode()), slots: 1}
	if e.blockBits == store.RangeBits {
		l.slotSize, l.slots = l.slotSize+l.slotSize/4, 2
	}
	e.serial, e.out, e.end = rand.Uint64()>>1|1, draft, l.slotAt(l.slots)
	if err := e.writeBlocks(nil); err != nil {
		return Saved{}, err
	}
	start := append(l.header(), e.encode()...)
	if err := e.writeAt(append(start, make([]byte, int(l.slotAt(l.slots))-len(start))...), 0); err != nil {
		return Saved{}, err
	}
	if err := s.Sync(); err != nil {
		return Saved{}, err
	}
	return e.saved(), draft.Commit()
}

func (s *Saver) update(last Saved) (Saved, error) {
	file, err := s.Store.Arena().Dir.OpenFile(recovery.CheckpointName, false)
	if err != nil {
		return Saved{}, errRewrite
	}
	defer file.Close()
	size, err := file.Size()
	if err != nil {
		return Saved{}, err
	}
	base, l, err := readDirectory(file, size)
	if err != nil || base.serial != last.Serial || l.slots < 2 {
		return Saved{}, errRewrite
	}
	e := s.cut()
	defer s.Store.EndTally()
	if e.blockBits != base.blockBits || e.words != base.words || len(e.encode()) > l.slotSize || !e.resembles(base) {
		return Saved{}, errRewrite
	}
	e.serial, e.out, e.end = base.serial+1, file, size
	if err := e.writeBlocks(base); errors.Is(err, errNoRoom) {
		return Saved{}, errRewrite
	} else if err != nil {
		return Saved{}, err
	}
	if err := errors.Join(s.Sync(), file.Sync()); err != nil {
		return Saved{}, err
	}
	if err := e.writeAt(e.encode(), l.slotAt(1-l.newest)); err != nil {
		return Saved{}, err
	}
	return e.saved(), file.Sync()
}

func (e *encoder) saved() Saved { return Saved{e.serial, e.heads, e.end} }

// resembles reports whether most of a sample of the blocks are as they are in base.
func (e *encoder) resembles(base *directory) bool {
	changed := 0
	for i := 0; i < len(e.blocks); i += len(e.blocks) / probes {
		if from, _ := e.hashes(i); !e.Store.Ready(index.Hash(from)) {
			continue
		}
		if k, err := e.collect(i, false); err != nil || k.sum != base.blocks[i].sum {
			changed++
		}
	}
	return changed <= maxChanged
}

// writeBlocks writes those that base, which may be nil, does not have.
func (e *encoder) writeBlocks(base *directory) error {
	var pending []byte
	for i := range e.blocks {
		if err := e.Stop(); err != nil {
			return err
		}
		if base != nil && e.Store.Skip(e.tally, i) {
			e.blocks[i] = base.blocks[i]
			continue
		}
		k, err := e.collect(i, true)
		if err != nil {
			return err
		}
		if base != nil && k.sum == base.blocks[i].sum && k.counts == base.blocks[i].counts {
			e.blocks[i] = base.blocks[i]
			continue
		}
		k.offset, k.crc = e.end+int64(len(pending)), format.Checksum(e.buf)
		e.blocks[i], pending = k, append(pending, e.buf...)
		if len(pending) >= writeBytes {
			if err := e.flush(pending); err != nil {
				return err
			}
			pending = pending[:0]
		}
	}
	if e.tally.Void() {
		return errCleared
	}
	for i := range e.segments {
		e.segments[i].usage = e.tally.Usage(e.segments[i].slot)
	}
	return e.flush(pending)
}

func (e *encoder) flush(b []byte) error {
	e.end += int64(len(b))
	if e.end > e.MaxBytes {
		return errNoRoom
	}
	return e.writeAt(b, e.end-int64(len(b)))
}

func (e *encoder) writeAt(b []byte, off int64) error {
	for part := range slices.Chunk(b, writeBytes) {
		if _, err := e.out.WriteAt(part, off); err != nil {
			return err
		}
		off += int64(len(part))
	}
	return nil
}

// An encoder is one checkpoint on its way.
type encoder struct {
	*Saver
	directory
	tally     *store.Tally
	step      index.Cursor // the hashes that are copied under one hold of a lock
	out       io.WriterAt
	end       int64  // of the file
	buf       []byte // the block that was collected last
	deadlines []byte
}
