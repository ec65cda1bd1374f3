package segment

import (
	"encoding/binary"
	"errors"

	"github.com/thermos-cache/thermos/internal/sys/format"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// A segment file opens with 256 bytes. Everything in them is stored twice, so
// that neither a flipped bit nor a kill between two stores loses it.
//
//	0    identity, twice     all zero in a free segment
//	128  start mark, twice   the log's tail is at least this far; 0 if it says nothing
//	144  times, twice        not in format 1
//	192  end mark, twice     records go this far; the top bit says that a successor exists
//	208  peers mark, twice   in a log's last segment: the logs of its class that have segments
//
// An identity and the times are written once, when the segment joins a log:
//
//	0          16     24      32     40         48     52     54    55     60    64
//	| preamble | seed | nonce | base | prev end | size | slot | log | zero | CRC |
//
//	0       8      16                                 24
//	| first | prev | a check of both and of the nonce |
//
// A mark is a 32-bit number and a 32-bit salt of it. Marks are the only bytes
// that change in place.
const (
	// HeaderSize is the offset of a segment's first record.
	HeaderSize = 256

	// IdentityBytes is what both copies of the identity take.
	IdentityBytes = 2 * identitySize

	identitySize = 64
	nonceAt      = 24
	startMarkAt  = 128
	timesAt      = 144
	timesSize    = 24
	endMarkAt    = 192
	peersMarkAt  = 208
	sealedBit    = 1 << 31
)

// An Identity says which part of which log a segment is.
type Identity struct {
	Version uint32
	Seed    uint64 // of the cache
	Nonce   uint64 // random for each use of the segment, never zero
	Base    Pos    // position of the segment's byte 0
	PrevEnd Pos    // where the log ended when this segment joined it
	Size    int
	Slot    Slot
	Log     LogID
}

// Times place a segment in the order of its class.
type Times struct {
	First Time // of the segment's first record
	Prev  Time // of the last record before the segment; 0 if there is none
}

// A Header is what a segment's first bytes said at one moment.
type Header struct {
	Identity
	Times
	Start, End int
	Peers      int
	Sealed     bool
	Flawed     bool // one copy of the identity is damaged
}

func (id *Identity) encode(data []byte) {
	var b [identitySize]byte
	le := binary.LittleEndian
	copy(b[:], segmentPreamble)
	if id.Version != format.Version {
		copy(b[:], format.Segment.PreambleOf(id.Version))
	}
	le.PutUint64(b[16:], id.Seed)
	le.PutUint64(b[nonceAt:], id.Nonce)
	le.PutUint64(b[32:], uint64(id.Base))
	le.PutUint64(b[40:], uint64(id.PrevEnd))
	le.PutUint32(b[48:], uint32(id.Size))
	le.PutUint64(b[52:], uint64(id.Slot)|uint64(id.Log)<<16)
	le.PutUint32(b[60:], format.Checksum(b[:60]))
	copy(data, b[:])
	copy(data[identitySize:], b[:])
}

var segmentPreamble = format.Segment.Preamble()

func decodeIdentity(b []byte) (Identity, error) {
	if err := format.Segment.Check(b); err != nil {
		return Identity{}, err
	}
	le := binary.LittleEndian
	id := Identity{
		Version: format.VersionOf(b), Seed: le.Uint64(b[16:]), Nonce: le.Uint64(b[nonceAt:]),
		Base: Pos(le.Uint64(b[32:])), PrevEnd: Pos(le.Uint64(b[40:])),
		Size: int(le.Uint32(b[48:])), Slot: Slot(le.Uint16(b[52:])), Log: LogID(b[54]),
	}
	if !format.Sealed(b[:identitySize]) || !ValidSize(id.Size) || id.Log >= MaxLogs ||
		id.Nonce == 0 || id.PrevEnd > id.Base || id.Base >= MaxPos {
		return Identity{}, format.ErrCorrupt
	}
	return id, nil
}

func (t Times) check(nonce uint64) uint64 {
	sum := (nonce ^ uint64(t.First)) * golden
	return (sum ^ sum>>32 ^ uint64(t.Prev)) * golden
}

func (t Times) encode(data []byte, nonce uint64) {
	for _, at := range [...]int{timesAt, timesAt + timesSize} {
		binary.LittleEndian.PutUint64(data[at:], uint64(t.First))
		binary.LittleEndian.PutUint64(data[at+8:], uint64(t.Prev))
		binary.LittleEndian.PutUint64(data[at+16:], t.check(nonce))
	}
}

func decodeTimes(data []byte, nonce uint64) (Times, bool) {
	le := binary.LittleEndian
	for _, at := range [...]int{timesAt, timesAt + timesSize} {
		t := Times{Time(le.Uint64(data[at:])), Time(le.Uint64(data[at+8:]))}
		if le.Uint64(data[at+16:]) == t.check(nonce) && t.Prev <= t.First && t.First < MaxTime {
			return t, true
		}
	}
	return Times{}, false
}

// decodeHeader returns ErrCorrupt for a free segment too.
func decodeHeader(data []byte) (Header, error) {
	if len(data) < HeaderSize {
		return Header{}, format.ErrCorrupt
	}
	var b [HeaderSize]byte // a copy, because an owner may be writing
	copy(b[:], data)
	mem.LoadFence()
	id, err := decodeIdentity(b[:])
	second, secondErr := decodeIdentity(b[identitySize:])
	flawed := err != nil || secondErr != nil
	if errors.Is(err, format.ErrCorrupt) {
		id, err = second, secondErr
	}
	if err != nil {
		return Header{}, err
	}
	start, startOK := loadMark(b[:], startMarkAt, id.Nonce)
	end, endOK := loadMark(b[:], endMarkAt, id.Nonce)
	peers, peersOK := loadMark(b[:], peersMarkAt, id.Nonce)
	t, timesOK := decodeTimes(b[:], id.Nonce)
	if id.Version == 1 { // it had one log of each class, and needed no clock
		t, timesOK, peersOK = Times{First: Time(id.Log)}, true, true
	}
	h := Header{
		Identity: id, Times: t, Start: int(start), End: int(end &^ sealedBit), Peers: int(min(peers, MaxWriters)),
		Sealed: end&sealedBit != 0, Flawed: flawed,
	}
	if !startOK || !endOK || !peersOK || !timesOK || start > uint32(id.Size) || h.End > id.Size || h.End < HeaderSize {
		return Header{}, format.ErrCorrupt
	}
	return h, nil
}
