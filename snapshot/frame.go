// Package snapshot saves the index as a checkpoint, rebuilds it at Open from the
// checkpoint and the logs, and reads and writes exports.
//
// It is not a supported API.
package snapshot

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/thermos-cache/thermos/internal/sys/format"
)

// An export, and a checkpoint of format 1, are each a preamble and then frames:
//
//	0      1        4
//	| kind | length | payload | CRC-32C |
//
// Each CRC goes on from the one before it, so a frame that is lost, repeated or
// out of order is caught too. The last frame has kind frameEnd, so a cut is.
const (
	frameHeader = 4
	frameSum    = 4
	maxFrame    = 1 << 20 // bytes of payload

	frameEnd kind = 'Z'
)

type kind byte

var le = binary.LittleEndian

// A framer collects frames in memory.
type framer struct {
	buf   []byte
	start int // of the open frame
	sum   uint32
}

func newFramer(magic format.Magic) framer { return framer{buf: magic.Preamble()} }

// begin opens a frame. Its payload is what is appended to buf until end.
func (f *framer) begin(k kind) {
	f.start = len(f.buf)
	f.buf = append(f.buf, byte(k), 0, 0, 0)
}

func (f *framer) payloadLen() int { return len(f.buf) - f.start - frameHeader }

func (f *framer) end() {
	frame := f.buf[f.start:]
	le.PutUint32(frame, uint32(frame[0])|uint32(f.payloadLen())<<8)
	f.sum = format.Extend(f.sum, frame)
	f.buf = le.AppendUint32(f.buf, f.sum)
}

func (f *framer) frame(k kind, payload []byte) {
	f.begin(k)
	f.buf = append(f.buf, payload...)
	f.end()
}

// flush writes the frames so far. None may be open.
func (f *framer) flush(w io.Writer) error {
	_, err := w.Write(f.buf)
	f.buf = f.buf[:0]
	return err
}

// A deframer reads frames, and hands out none that it has not verified.
type deframer struct {
	r      io.Reader
	buf    []byte
	sum    uint32
	offset int64 // of the next frame
}

func newDeframer(r io.Reader, magic format.Magic) (*deframer, error) {
	d := &deframer{r: r}
	preamble, err := d.read(0, format.PreambleSize)
	if err == nil {
		err = magic.Check(preamble)
	}
	if errors.Is(err, format.ErrCorrupt) {
		return nil, fmt.Errorf("%w: it does not begin as it should", format.ErrCorrupt)
	}
	d.offset = format.PreambleSize
	return d, err
}

// read puts n bytes into the buffer at an offset, and returns the buffer up to their end.
func (d *deframer) read(at, n int) ([]byte, error) {
	d.buf = slices.Grow(d.buf[:at], n)[:at+n]
	_, err := io.ReadFull(d.r, d.buf[at:])
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = d.corrupt("it is cut short")
	}
	return d.buf, err
}

func (d *deframer) corrupt(what string) error {
	return fmt.Errorf("%w: %s after byte %d", format.ErrCorrupt, what, d.offset)
}

// next returns a frame, whose payload is valid until the next call.
func (d *deframer) next() (kind, []byte, error) {
	b, err := d.read(0, frameHeader)
	if err != nil {
		return 0, nil, err
	}
	n := int(le.Uint32(b) >> 8)
	if n > maxFrame {
		return 0, nil, d.corrupt("a length is out of range")
	}
	b, err = d.read(frameHeader, n+frameSum)
	if err != nil {
		return 0, nil, err
	}
	end := frameHeader + n
	d.sum = format.Extend(d.sum, b[:end])
	if d.sum != le.Uint32(b[end:]) {
		return 0, nil, d.corrupt("a checksum fails")
	}
	d.offset += int64(len(b))
	return kind(b[0]), b[frameHeader:end], nil
}

// expect returns the next frame, which must be of one kind and a whole number of units long.
func (d *deframer) expect(want kind, unit int) ([]byte, error) {
	k, payload, err := d.next()
	if err == nil && (k != want || len(payload)%unit != 0) {
		err = d.corrupt("a frame is out of place")
	}
	return payload, err
}
