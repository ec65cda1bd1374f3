package snapshot_test

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"reflect"
	"slices"
	"testing"

	"github.com/thermos-cache/thermos/internal/sys/format"
	"github.com/thermos-cache/thermos/internal/testkit"
	"github.com/thermos-cache/thermos/snapshot"
)

const date = 1_900_000_000_000

func itemsOf(sizes ...int) (items []snapshot.Item) {
	for i, size := range sizes {
		items = append(items, snapshot.Item{Key: testkit.KeyOf(i), Value: testkit.ValueOf(i, size), Type: uint8(i % 3), Deadline: int64(i % 2 * i)})
	}
	return items
}

func export(t *testing.T, items []snapshot.Item) []byte {
	var out bytes.Buffer
	e := snapshot.NewExporter(&out)
	e.Date(date)
	for _, it := range items {
		must(t, e.Write(it))
	}
	must(t, e.Close())
	return out.Bytes()
}

func packed(t *testing.T, file []byte) []byte {
	var out bytes.Buffer
	w := snapshot.Compress(&out)
	_, err := w.Write(file)
	must(t, errors.Join(err, w.Close()))
	return out.Bytes()
}

func admitAll(string, int64) error { return nil }

// importAll returns the items, and the error that ended them.
func importAll(r io.Reader) ([]snapshot.Item, error) {
	items := []snapshot.Item{}
	m, err := snapshot.NewImporter(r)
	for err == nil {
		var it snapshot.Item
		it, err = m.Next(admitAll)
		if err == nil {
			it.Value = append([]byte{}, it.Value...)
			items = append(items, it)
		}
	}
	return items, err
}

func TestExportComesBackWholeAndNothingAfterItIsRead(t *testing.T) {
	rng := testkit.Seeded(t, 0)
	sizes := []int{0, 64 << 10, 200 << 10}
	for range 100 {
		sizes = append(sizes, rng.IntN(20<<10)>>rng.IntN(10))
	}
	for _, want := range [][]snapshot.Item{{}, itemsOf(sizes...)} {
		plain := export(t, want)
		for _, file := range [][]byte{plain, packed(t, plain)} {
			r := bufio.NewReader(bytes.NewReader(slices.Concat(file, []byte("rest"))))
			got, err := importAll(r)
			if rest, _ := io.ReadAll(r); !errors.Is(err, io.EOF) || !reflect.DeepEqual(got, want) || string(rest) != "rest" {
				t.Errorf("%d items of %d, then %v and %.20q", len(got), len(want), err, rest)
			}
		}
	}
}

func TestDamagedExportEndsInAnErrorAfterOnlySoundItems(t *testing.T) {
	wantCaught := func(file []byte, items []snapshot.Item) {
		t.Helper()
		got, err := importAll(bytes.NewReader(file))
		if !errors.Is(err, format.ErrCorrupt) && !errors.Is(err, format.ErrNewer) || !reflect.DeepEqual(got, items[:len(got)]) {
			t.Fatalf("%d bytes: %d items, then %v", len(file), len(got), err)
		}
	}
	items := itemsOf(0, 10, 30)
	file := export(t, items)
	for i := range file {
		wantCaught(file[:i], items)
		flipped := bytes.Clone(file)
		flipped[i] ^= 1 << (i % 8)
		wantCaught(flipped, items)
	}
	file = packed(t, file)
	for i := range file {
		wantCaught(file[:i], items)
	}

	// These frames lie within one value, so that only the chain of checksums tells their order.
	const frame = 4 + 64<<10 + 4
	items = itemsOf(300 << 10)
	file = export(t, items)
	second, third := format.PreambleSize+frame, format.PreambleSize+2*frame
	wantCaught(slices.Concat(file[:second], file[third:third+frame], file[second:third], file[third+frame:]), items)
}

func TestImporterLearnsTheDateAndPassesOverOtherNotes(t *testing.T) {
	m, err := snapshot.NewImporter(bytes.NewReader(export(t, []snapshot.Item{{Key: "a later note", Deadline: -2}, {Key: "k"}})))
	must(t, err)
	it, err := m.Next(admitAll)
	if got, ok := m.Date(); err != nil || it.Key != "k" || !ok || got != date {
		t.Errorf("got %+v, %v, and the date %d", it, err, got)
	}
}

func TestValueIsRefusedBeforeItIsRead(t *testing.T) {
	const size = 1 << 20
	r, refusal := bytes.NewReader(export(t, itemsOf(size))), errors.New("too large")
	m, err := snapshot.NewImporter(r)
	must(t, err)
	_, err = m.Next(func(_ string, valueLen int64) error {
		if valueLen == size {
			return refusal
		}
		return nil
	})
	if !errors.Is(err, refusal) || r.Len() < size*9/10 {
		t.Errorf("got %v with %d bytes unread", err, r.Len())
	}
}
