package snapshot

import (
	"cmp"
	"io"

	"github.com/thermos-cache/thermos/internal/sys/format"
)

// An export is a run of entries, cut into frames of kind 'B' without regard to
// where entries end, and then a last frame with their number (8 bytes). An entry:
//
//	0      1         3           7          15
//	| type | key len | value len | deadline | key | value |
//
// Values are as a reader gets them, never compressed. The deadline is Unix
// milliseconds, or 0.
//
// An entry with a negative deadline is a note about the export, and every release passes
// over a note that it does not know. The one with the key "date" has the time of the
// export as its value: Unix milliseconds in 8 bytes. It comes before the entries.
const itemHeader = 15

const (
	noteDeadline = -1
	dateKey      = "date"
)

const frameBytes = 64 << 10 // collected before they are written

const frameItems kind = 'B'

// An Item is an entry of an export.
type Item struct {
	Key      string
	Value    []byte
	Type     uint8
	Deadline int64
}

// An Exporter writes an export.
type Exporter struct {
	w io.Writer
	framer
	count uint64
}

// NewExporter starts an export. Close ends it.
func NewExporter(w io.Writer) *Exporter {
	e := &Exporter{w: w, framer: newFramer(format.Export)}
	e.begin(frameItems)
	return e
}

// Date notes when the export is made, in Unix milliseconds. It must come before any Write.
func (e *Exporter) Date(now int64) {
	_ = e.Write(Item{Key: dateKey, Value: le.AppendUint64(nil, uint64(now)), Deadline: noteDeadline}) // which stays in the buffer
}

// Write adds an entry.
func (e *Exporter) Write(it Item) error {
	head := le.AppendUint16(append(make([]byte, 0, itemHeader+len(it.Key)), it.Type), uint16(len(it.Key)))
	head = le.AppendUint64(le.AppendUint32(head, uint32(len(it.Value))), uint64(it.Deadline))
	e.count++
	if err := e.write(append(head, it.Key...)); err != nil {
		return err
	}
	return e.write(it.Value)
}

func (e *Exporter) write(b []byte) error {
	for len(b) > 0 {
		n := min(len(b), frameBytes-e.payloadLen())
		e.buf, b = append(e.buf, b[:n]...), b[n:]
		if e.payloadLen() == frameBytes {
			e.end()
			if err := e.flush(e.w); err != nil {
				return err
			}
			e.begin(frameItems)
		}
	}
	return nil
}

// Close writes the end, without which an importer reports a cut.
func (e *Exporter) Close() error {
	e.end()
	e.frame(frameEnd, le.AppendUint64(nil, e.count))
	return e.flush(e.w)
}

// An Importer reads an export, plain or in gzip. It reads no further than [Decompress] does.
type Importer struct {
	*deframer
	rest  []byte // of the current frame
	item  []byte
	count uint64
	date  int64
	dated bool
}

// NewImporter starts to read an export.
func NewImporter(r io.Reader) (*Importer, error) {
	d, err := newDeframer(Decompress(r), format.Export)
	return &Importer{deframer: d}, err
}

// Date returns when the export was made, if it says so. That is known once Next has returned an entry.
func (m *Importer) Date() (unixMilli int64, ok bool) { return m.date, m.dated }

// Next returns an entry, whose Value is valid until the next call, or io.EOF after
// the last. admit sees the key and the value's length first, and may refuse them.
func (m *Importer) Next(admit func(key string, valueLen int64) error) (Item, error) {
	for {
		it, err := m.nextItem(admit)
		if err != nil || it.Deadline >= 0 {
			return it, err
		}
		if it.Key == dateKey && len(it.Value) == 8 {
			m.date, m.dated = int64(le.Uint64(it.Value)), true
		}
	}
}

func (m *Importer) nextItem(admit func(key string, valueLen int64) error) (Item, error) {
	head, err := m.take(itemHeader, true)
	if err != nil {
		return Item{}, err
	}
	it := Item{Type: head[0], Deadline: int64(le.Uint64(head[7:]))}
	valueLen := int64(le.Uint32(head[3:]))
	key, err := m.take(int(le.Uint16(head[1:])), false)
	if err != nil {
		return Item{}, err
	}
	it.Key = string(key)
	if err := admit(it.Key, valueLen); err != nil {
		return Item{}, err
	}
	it.Value, err = m.take(int(valueLen), false)
	m.count++
	return it, err
}

// take returns the next n bytes. Its buffer grows only as they arrive.
func (m *Importer) take(n int, mayEnd bool) ([]byte, error) {
	m.item = m.item[:0]
	for len(m.item) < n {
		if len(m.rest) == 0 {
			if err := m.refill(mayEnd && len(m.item) == 0); err != nil {
				return nil, err
			}
		}
		part := m.rest[:min(len(m.rest), n-len(m.item))]
		m.item, m.rest = append(m.item, part...), m.rest[len(part):]
	}
	return m.item, nil
}

func (m *Importer) refill(mayEnd bool) error {
	k, b, err := m.next()
	switch {
	case err != nil:
		return err
	case k == frameItems:
		m.rest = b
		return nil
	case k == frameEnd && mayEnd && len(b) == 8 && le.Uint64(b) == m.count:
		if packed, ok := m.r.(*gunzipper); ok {
			return cmp.Or(packed.finish(), io.EOF)
		}
		return io.EOF
	}
	return m.corrupt("a frame is out of place")
}
