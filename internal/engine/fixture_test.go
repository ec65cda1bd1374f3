package engine_test

import (
	"bytes"
	"flag"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/sys/disk"
)

// Every later release must open the folders in testdata whole. They are never written
// again: a new format gets a folder of its own. testdata/README.md says what each holds.
var fixtureFlag = flag.String("write-fixture", "", "write a closed and a killed cache of the present format to this new folder")

const (
	testdata        = "../../testdata/"
	fixtureBookmark = "cursor 42"
)

func fixtureTime() time.Time { return time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC) }

func fixtureSettings() thermos.Settings {
	return thermos.Settings{MaxMemory: mib, Policy: thermos.AllKeysAdaptive, Samples: 7, LFULogFactor: 20, LFUDecayTime: 2 * time.Minute, Hz: 15}
}

// fixtureEntries has one of each kind of entry, and enough plain ones for a digest.
func fixtureEntries() []thermos.Entry {
	later := fixtureTime().Add(1000 * time.Hour)
	entries := []thermos.Entry{
		{Key: "", Value: []byte("the empty key")},
		{Key: "empty", Value: []byte{}},
		{Key: "\x00\xff binary", Value: valueOf(1, 300)},
		{Key: "expires", Value: []byte("later"), Deadline: later},
		{Key: "counter", Value: []byte("-42")},
		{Key: "json", Value: []byte(`{"a":1}`), Type: thermos.TypeJSON},
		{Key: "custom", Value: []byte{1, 2, 3}, Type: thermos.TypeCustom + 3},
		{Key: "compressed", Value: bytes.Repeat([]byte("thermos "), 2000)},
		{Key: "chunked", Value: valueOf(2, 9000), Deadline: later},
		{Key: strings.Repeat("long key ", 300), Value: []byte("short value")},
	}
	for i := range 600 {
		entries = append(entries, thermos.Entry{Key: keyOf(i), Value: valueOf(i, i%9)})
	}
	return entries
}

// copyFixture returns a new folder with the files of one in testdata.
func copyFixture(t testing.TB, name string) string {
	dir := scratchDir(t)
	writeFolder(t, dir, readFolder(t, testdata+name))
	return dir
}

func wantFixture(t *testing.T, c *Cache) {
	t.Helper()
	entries := fixtureEntries()
	for _, want := range entries {
		got, err := c.Peek(want.Key)
		if err != nil || !bytes.Equal(got.Value, want.Value) || got.Type != want.Type || !got.Deadline.Equal(want.Deadline) {
			t.Fatalf("%.20q is %.20q, %v, %v: %v; %+v", want.Key, got.Value, got.Type, got.Deadline, err, c.Recovery())
		}
	}
	if c.Len() != len(entries) {
		t.Fatalf("%d entries, want %d", c.Len(), len(entries))
	}
}

// heatOf returns a digit for the frequency of each of the fixture's entries.
func heatOf(t *testing.T, c *Cache) (heat []byte) {
	t.Helper()
	for _, e := range fixtureEntries() {
		info, err := c.Inspect(e.Key)
		must(t, err)
		heat = append(heat, byte('0'+info.Frequency))
	}
	return append(heat, '\n')
}

func TestWriteFixture(t *testing.T) {
	if *fixtureFlag == "" {
		t.Skip("only with -write-fixture")
	}
	must(t, os.Mkdir(*fixtureFlag, 0o755))
	opts := Options{MaxMemory: mib, Now: fixtureTime, CompressAbove: 1000, manual: true}
	opts.writers, opts.core = 2, rand.New(rand.NewPCG(1, 1)).Int
	c := open(t, opts)
	must(t, c.Configure(func(s *thermos.Settings) { *s = fixtureSettings() }))
	// Fill it, so that both classes are in use and the policy has a table; then make it small again.
	fill(t, c, 10_000, 11_200, kib)
	entries := fixtureEntries()
	for _, e := range entries[:300] {
		must(t, c.Set(e.Key, []byte("overwritten")))
	}
	for i := 10_000; i < 11_200; i++ {
		must(t, errOnly(c.Delete(keyOf(i))))
	}
	must(t, c.Compact())
	for i, e := range entries {
		must(t, c.SetEntry(e))
		for range i % 4 {
			must(t, errOnly(c.Get(e.Key)))
		}
	}
	must(t, c.Set("deleted", valueOf(3, 5000)))
	must(t, c.Set("counter", []byte("0")))
	must(t, c.Checkpoint())

	// What follows is only in the killed cache's logs, and the second half was never synced.
	for _, e := range entries[5:9] {
		must(t, c.Set(e.Key, []byte("overwritten")))
		must(t, c.SetEntry(e))
	}
	must(t, c.SetBookmark([]byte(fixtureBookmark)))
	must(t, c.Sync())
	must(t, errOnly(c.Delete("deleted")))
	must(t, errOnly(c.Incr("counter", -42)))
	for _, e := range entries[590:] {
		must(t, errOnly(c.Delete(e.Key)))
		must(t, c.SetEntry(e))
	}
	wantFixture(t, c)
	pinFolder(t, c.Dir(), "killed")
	must(t, c.Close())
	pinFolder(t, c.Dir(), "closed")
}

// pinFolder copies a cache's files, and notes the heat that this release finds in them.
func pinFolder(t *testing.T, dir, name string) {
	files, scratch := readFolder(t, dir), t.TempDir()
	delete(files, disk.LockName)
	delete(files, disk.AliveName)
	writeFolder(t, filepath.Join(*fixtureFlag, name), files)
	writeFolder(t, scratch, files)
	heat := heatOf(t, openAt(t, scratch, Options{Now: fixtureTime, manual: true}))
	must(t, os.WriteFile(filepath.Join(*fixtureFlag, name+".heat"), heat, 0o644))
}
