package meta

import (
	"encoding/binary"
	"runtime/debug"

	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/internal/sys/format"
	"github.com/thermos-cache/thermos/internal/sys/lock"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// The state file is mapped. A cache loses no entry with it.
//
//	0     counters, twice: 48 integers of 8 bytes and a CRC, in 512 bytes
//	2048  digest blocks, two for each of the first writer's logs
const (
	// StateName is its name.
	StateName = disk.FilePrefix + "state"
	// BlocksAt is the offset of the digest blocks.
	BlocksAt = 2048

	stateSize    = 8 << 10
	countersSize = 512
)

// Counters are numbers that an owner publishes for onlookers.
type Counters [48]int64

// A State is the state file, or memory that stands in for it. It is safe for concurrent use.
type State struct {
	dir *disk.Dir

	mu        lock.Mutex[lock.File]
	file      *disk.Mapping   // nil while there is no descriptor or no room for it
	former    []*disk.Mapping // stay mapped, since a writer's digests may be in them
	published Counters
}

// NewState returns a state that maps its file when that is first wanted.
func NewState(dir *disk.Dir) *State { return &State{dir: dir} }

func (s *State) bytes() []byte {
	if s.file == nil {
		s.file, s.published = s.dir.MapSmall(StateName, stateSize), Counters{}
	}
	if s.file == nil {
		return make([]byte, stateSize)
	}
	return s.file.Bytes()
}

// Blocks returns the place of the digest blocks.
func (s *State) Blocks() []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.bytes()[BlocksAt:]
}

// Fetch brings the file into RAM, so that a store into it does not wait for the disk.
func (s *State) Fetch() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.file != nil {
		_ = s.file.Load(0, stateSize) // an error is met again in the mapping
		s.file.Rest(true)
	}
}

// Publish shows counters to onlookers, and reports whether it could. It stores nothing if they are unchanged.
func (s *State) Publish(c *Counters) (shown bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if _, faulted := mem.Fault(recover()); faulted {
			s.forget()
		}
	}()
	data := s.bytes()
	if *c != s.published {
		b := make([]byte, 0, countersSize)
		for _, n := range c {
			b = binary.LittleEndian.AppendUint64(b, uint64(n))
		}
		b = format.Seal(b)
		mem.Populate(data[:2*countersSize])
		copy(data, b)
		copy(data[countersSize:], b)
		s.published = *c
	}
	return true
}

// Forget has the file mapped anew, as after its folder was made anew.
func (s *State) Forget() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.forget()
}

func (s *State) forget() {
	if s.file != nil {
		s.former, s.file = append(s.former, s.file), nil
	}
}

// Close unmaps the file.
func (s *State) Close() {
	s.Forget()
	for _, file := range s.former {
		file.Close()
	}
	s.former = nil
}

// ReadCounters returns what the present or the last owner of a folder published, or zeros.
func ReadCounters(dir *disk.Dir) (c Counters, err error) {
	const tries = 3 // a read can meet the owner in the middle of both copies
	for range tries {
		data, err := dir.ReadSmall(StateName, 2*countersSize)
		if err != nil {
			return c, err
		}
		for _, at := range [...]int{0, countersSize} {
			if b := data[at:][:len(c)*8+4]; format.Sealed(b) {
				for i := range c {
					c[i] = int64(binary.LittleEndian.Uint64(b[i*8:]))
				}
				return c, nil
			}
		}
	}
	return c, nil
}
