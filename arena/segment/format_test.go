package segment

import (
	"bytes"
	"testing"

	"github.com/thermos-cache/thermos/internal/sys/format"
)

const testSeed, testNonce = 0x1234, 0x5679

func segmentOf(data []byte) *Segment {
	s := &Segment{data: data, seed: testSeed}
	s.end.Store(int64(len(data)))
	s.nonce.Store(testNonce)
	return s
}

func encoded(drafts ...Draft) (data []byte) {
	for _, d := range drafts {
		shape := d.shape().checked(testSeed)
		off := len(data)
		data = append(data, make([]byte, aligned(shape.length()))...)
		d.encode(data[off:][:shape.length()], shape, salt(testNonce, off))
	}
	return data
}

var sample = Draft{Flags: Entry, Tag: 0x12, Deadline: 1 << 41, Key: "key", Value: []byte("value")}

func TestRecordReadsBackAndNoticesEveryFlippedBit(t *testing.T) {
	data := encoded(sample)
	r := segmentOf(data).Load(0)
	if string(r.Key()) != "key" || string(r.Value()) != "value" || r.Tag() != 0x12 || r.Deadline() != 1<<41 || r.Cost() != sample.Cost() {
		t.Fatalf("%+v", r)
	}
	for bit := range 8 * len(data) {
		flipped := bytes.Clone(data)
		flipped[bit/8] ^= 1 << (bit % 8)
		if segmentOf(flipped).Load(0).Found() {
			t.Errorf("bit %d was not noticed", bit)
		}
	}
}

func TestRecordIsValidOnlyWhereAndWhenItWasWritten(t *testing.T) {
	data := encoded(sample)
	if segmentOf(append(make([]byte, 4096), data...)).Load(4096).Found() {
		t.Error("it is valid at another offset")
	}
	reused := segmentOf(data)
	reused.nonce.Add(2)
	if reused.Load(0).Found() {
		t.Error("it is valid in a reused segment")
	}
}

func sampleHeader() []byte {
	data := make([]byte, HeaderSize)
	id := Identity{Version: format.Version, Seed: testSeed, Nonce: testNonce, Base: 1 << 40, PrevEnd: 1<<40 - 8, Size: MinSize, Slot: 7, Log: 5}
	id.encode(data)
	Times{First: 900, Prev: 700}.encode(data, testNonce)
	storeMark(data, peersMarkAt, testNonce, 3)
	storeMark(data, startMarkAt, testNonce, 512)
	storeMark(data, endMarkAt, testNonce, 1024|sealedBit)
	return data
}

func TestHeaderOutlastsAnyFlippedBit(t *testing.T) {
	want, err := decodeHeader(sampleHeader())
	if err != nil || want.Start != 512 || want.End != 1024 || !want.Sealed || want.Slot != 7 || want.Log != 5 || want.Peers != 3 || want.Times != (Times{First: 900, Prev: 700}) {
		t.Fatalf("%+v, %v", want, err)
	}
	for bit := range 8 * HeaderSize {
		data := sampleHeader()
		data[bit/8] ^= 1 << (bit % 8)
		got, err := decodeHeader(data)
		got.Flawed = false
		if err != nil || got != want {
			t.Errorf("bit %d: %+v, %v", bit, got, err)
		}
	}
}

func FuzzRecords(f *testing.F) {
	f.Add(encoded(sample, Draft{Flags: Tombstone, Value: make([]byte, 12)}, Draft{Flags: Digest, Value: make([]byte, 20)}))
	f.Add(append(make([]byte, 64), encoded(sample)...))
	f.Fuzz(func(t *testing.T, data []byte) {
		s, at := segmentOf(data), 0
		s.Walk(0, func(off int, r Record) {
			if off != at || len(r.Key())+len(r.Value()) > r.Size() {
				t.Fatalf("a record at %d, after %d", off, at)
			}
			at += r.Size()
		}, func(from, to int) {
			if from != at || to <= from {
				t.Fatalf("a hole from %d to %d, after %d", from, to, at)
			}
			at = to
		})
		if at != len(data) {
			t.Errorf("the walk ended at %d of %d", at, len(data))
		}
	})
}

// FuzzHeader mends the checksum, or the fuzzer would never get past it.
func FuzzHeader(f *testing.F) {
	f.Add(sampleHeader())
	f.Fuzz(func(t *testing.T, data []byte) {
		data = bytes.Clone(data)
		if len(data) >= identitySize {
			format.Seal(data[:identitySize-4])
		}
		if h, err := decodeHeader(data); err == nil && (h.End > h.Size || h.Start > h.Size || h.Size > MaxSize || h.Log >= MaxLogs) {
			t.Errorf("%+v", h)
		}
	})
}
