package test

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"runtime"
	"testing"
	"testing/iotest"
	"time"

	. "github.com/thermos-cache/thermos"
)

func entriesByKey(c *Cache) map[string]Entry {
	all := map[string]Entry{}
	for e := range c.Entries("") {
		all[e.Key] = e
	}
	return all
}

// A writeHook is an io.Writer that keeps nothing.
type writeHook func(p []byte) error

func (w writeHook) Write(p []byte) (int, error) { return len(p), w(p) }

func TestExportCarriesValuesTypesAndDeadlines(t *testing.T) {
	t.Parallel()
	clock := newClock()
	from := open(t, Options{Now: clock.Now, CompressAbove: 50})
	for i, size := range valueShapes {
		must(t, from.Set(keyOf(i), valueOf(i, size), WithTTL(time.Hour)))
		must(t, from.SetEntry(Entry{Key: longKeyOf(i), Value: proseOf(i, size), Type: TypeCustom + Type(i)}))
	}
	must(t, NewTyped[int](from, JSON()).Set("", 1))
	wantSum(t, from, "counter", 41, 41)
	var stream bytes.Buffer
	exported, err := from.Export(&stream)
	must(t, err)
	stream.WriteString("what follows")

	to := open(t, Options{Now: clock.Now, MaxMemory: 4 * mib, DefaultTTL: time.Minute, TTLJitter: 0.5})
	imported, err := to.Import(iotest.HalfReader(&stream))
	must(t, err)
	if exported != from.Len() || imported != exported || !reflect.DeepEqual(entriesByKey(to), entriesByKey(from)) {
		t.Errorf("of %d entries, %d were exported and %d imported, or they differ", from.Len(), exported, imported)
	}
	if stream.String() != "what follows" {
		t.Errorf("Import left %q unread", stream.String())
	}
	wantSum(t, to, "counter", 1, 42)
}

func TestImportOverwritesAndPassesOverTheExpired(t *testing.T) {
	t.Parallel()
	clock := newClock()
	c := open(t, Options{Now: clock.Now})
	empty := exportOf(t, c)
	fill(t, c, 0, 1, 10)
	fill(t, c, 1, 2, 10, WithTTL(time.Second))
	stream := exportOf(t, c)
	fill(t, c, 0, 3, 20)
	clock.Advance(time.Second)
	for want, stream := range [][]byte{empty, stream} {
		if n, err := c.Import(bytes.NewReader(stream)); n != want || err != nil {
			t.Errorf("Import = %d, %v; want %d", n, err, want)
		}
	}
	for i, size := range []int{10, 20, 20} {
		wantValue(t, c, keyOf(i), valueOf(i, size))
	}
}

// The entries arrive in the order of this very cache's index.
func TestImportIntoTheClearedSourceRestoresIt(t *testing.T) {
	t.Parallel()
	const keys = 20000
	c := openAt(t, scratchDir(t), Options{MaxMemory: 16 * mib})
	fill(t, c, 0, keys, 1, WithTTL(time.Hour))
	stream := exportOf(t, c)
	must(t, c.Clear())
	if n, err := c.Import(bytes.NewReader(stream)); n != keys || err != nil || present(c, 0, keys) != keys {
		t.Errorf("Import = %d, %v, and %d keys are there", n, err, present(c, 0, keys))
	}
}

func TestImportReportsEveryCutAndFlippedBit(t *testing.T) {
	t.Parallel()
	rng := seeded(t, 0)
	for _, size := range []int{10, 60 * kib} {
		from, to := open(t, Options{}), openAt(t, scratchDir(t), Options{MaxMemory: 16 * mib})
		fill(t, from, 0, 5, size)
		stream, want := exportOf(t, from), entriesByKey(from)
		for trial := range min(len(stream), 250) {
			at := trial
			if len(stream) > 250 {
				at = rng.IntN(len(stream))
			}
			flipped := bytes.Clone(stream)
			flipped[at] ^= 1 << rng.IntN(8)
			for _, bad := range [][]byte{stream[:at], flipped} {
				_, err := to.DeletePrefix("")
				must(t, err)
				n, err := to.Import(bytes.NewReader(bad))
				if !errors.Is(err, ErrCorrupt) || n != to.Len() {
					t.Fatalf("%d of %d bytes, harmed at %d: Import = %d, %v, and stored %d", len(bad), len(stream), at, n, err, to.Len())
				}
				for e := range to.Entries("") {
					wantValue(t, to, e.Key, want[e.Key].Value)
				}
			}
		}
	}
}

func TestImportStopsAtAnEntryThatCannotBeStored(t *testing.T) {
	t.Parallel()
	from := open(t, Options{})
	fill(t, from, 0, 2000, kib)
	to := open(t, Options{MaxMemory: mib, Policy: NoEviction})
	n, err := to.Import(bytes.NewReader(exportOf(t, from)))
	wantErr(t, err, ErrFull)
	if n == 0 || n != to.Len() {
		t.Errorf("Import counted %d of %d entries", n, to.Len())
	}
	must(t, from.Clear())
	must(t, from.Set("large", valueOf(1, mib/8+1)))
	_, err = to.Import(bytes.NewReader(exportOf(t, from)))
	wantErr(t, err, ErrTooLarge)
}

func TestExportAndImportGiveTheStreamsError(t *testing.T) {
	t.Parallel()
	c, broken := open(t, Options{}), errors.New("broken pipe")
	for _, size := range []int{1, 100 * kib} {
		fill(t, c, 0, 5, size)
		_, err := c.Export(writeHook(func([]byte) error { return broken }))
		wantErr(t, err, broken)
		stream := exportOf(t, c)
		_, err = c.Import(io.MultiReader(bytes.NewReader(stream[:len(stream)/2]), iotest.ErrReader(broken)))
		wantErr(t, err, broken)
	}
}

func TestExportLetsWritesGoOn(t *testing.T) {
	t.Parallel()
	const stable = 1000
	from, to := open(t, Options{}), open(t, Options{})
	fill(t, from, 0, stable, kib)
	var stream bytes.Buffer
	next := stable
	_, err := from.Export(io.MultiWriter(&stream, writeHook(func([]byte) error {
		fill(t, from, next, next+200, 10)
		next += 200
		return nil
	})))
	must(t, err)
	_, err = to.Import(&stream)
	must(t, err)
	for i := range stable {
		wantValue(t, to, keyOf(i), valueOf(i, kib))
	}
}

func TestExportAndImportTakeBoundedMemory(t *testing.T) {
	const entries, size = 256, 64 * kib
	from, to := openAt(t, scratchDir(t), Options{}), openAt(t, scratchDir(t), Options{})
	fill(t, from, 0, entries, size)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	r, w := io.Pipe()
	defer func() { _ = r.Close() }()
	go func() {
		_, err := from.Export(w)
		w.CloseWithError(err)
	}()
	n, err := to.Import(r)
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; n != entries || err != nil || allocated > entries*size/8 {
		t.Errorf("Import = %d, %v, with %d bytes allocated for a stream of %d", n, err, allocated, entries*size)
	}
}
