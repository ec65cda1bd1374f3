package engine_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"maps"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/arena/recovery"
	"github.com/thermos-cache/thermos/internal/store"
	"github.com/thermos-cache/thermos/internal/sys/format"
)

// fuzzFolders returns the pinned caches of both formats, and what each of them holds.
// A fuzzer's workers each load them, and must all see the same bytes.
func fuzzFolders(f *testing.F) (folders []map[string][]byte, want map[string][]byte) {
	for _, name := range slices.Concat(format2Fixtures, format1Fixtures) {
		folders = append(folders, readFolder(f, testdata+name))
	}
	want = map[string][]byte{}
	for _, e := range fixtureEntries() {
		want[e.Key] = e.Value
	}
	return folders, want
}

// mendCheckpoint is mendFrames for a checkpoint of either format. snapshot/directory.go has the layout.
func mendCheckpoint(b []byte) []byte {
	const header, fixed, blockInfo = format.PreambleSize + 12, 50, 36
	if bytes.HasPrefix(b, format.Checkpoint.PreambleOf(1)) || len(b) < header {
		return mendFrames(b)
	}
	b = bytes.Clone(b)
	le := binary.LittleEndian
	format.Seal(b[:header-4])
	slotSize := uint64(le.Uint32(b[format.PreambleSize:]))
	for slot := range uint64(min(le.Uint32(b[format.PreambleSize+4:]), 2)) {
		d := b[min(header+slot*slotSize, uint64(len(b))):]
		if len(d) < fixed+4 || le.Uint32(d) < fixed+4 || uint64(le.Uint32(d)) > uint64(len(d)) {
			continue
		}
		d = d[:le.Uint32(d)-4]
		words, bits := uint64(le.Uint32(d[36:])), min(d[44], store.RangeBits)
		for i := uint64(0); i < 1<<bits && len(d) >= fixed+blockInfo<<bits; i++ {
			k := d[len(d)-blockInfo<<bits:][i*blockInfo:]
			size := 13*uint64(le.Uint32(k[16:])) + 12*uint64(le.Uint32(k[28:])) + 4*(words*(i+1)>>bits-words*i>>bits)
			if at := le.Uint64(k); at <= uint64(len(b)) && size <= uint64(len(b))-at {
				le.PutUint32(k[32:], format.Checksum(b[at:at+size]))
			}
		}
		format.Seal(d)
	}
	return b
}

func TestMendedCheckpointGetsPastItsChecksums(t *testing.T) {
	eachFixture(t, func(t *testing.T, name string) {
		files, dir := readFolder(t, testdata+name), scratchDir(t)
		b := files[recovery.CheckpointName]
		b[len(b)-200] ^= 1 // in the policy's table, where any bits make sense
		files[recovery.CheckpointName] = mendCheckpoint(b)
		writeFolder(t, dir, files)
		if r := openUnchecked(t, dir, Options{ReadOnly: true, Now: fixtureTime}).Recovery(); !r.FromCheckpoint {
			t.Errorf("%+v", r)
		}
	}, format1Fixtures, format2Fixtures)
}

// mendFrames returns a checkpoint of format 1 or an export the checksums that its bytes should
// have, so that the fuzzer gets past them to the parser.
func mendFrames(b []byte) []byte {
	b = bytes.Clone(b)
	var sum uint32
	for rest := b[min(format.PreambleSize, len(b)):]; len(rest) >= 8; {
		end := 4 + int(binary.LittleEndian.Uint32(rest)>>8)
		if end+4 > len(rest) {
			break
		}
		sum = format.Extend(sum, rest[:end])
		binary.LittleEndian.PutUint32(rest[end:], sum)
		rest = rest[end+4:]
	}
	return b
}

// A copy of a killed cache counts as cut off from its power, so damage may take it back to this.
var asOfLastSync = map[string][]byte{"deleted": valueOf(3, 5000), "counter": []byte("0")}

// exercise opens a folder, and checks that it gives no wrong value and goes on working.
func exercise(t *testing.T, files, want map[string][]byte, forged bool) {
	dir := scratchDir(t)
	writeFolder(t, dir, files)
	c, err := openCache(dir, Options{manual: true, Now: fixtureTime})
	if errors.Is(err, thermos.ErrNewerFormat) {
		return
	}
	must(t, err)
	defer c.Kill()
	for e := range c.Entries("") {
		synced, changed := asOfLastSync[e.Key]
		if !forged && !bytes.Equal(e.Value, want[e.Key]) && (!changed || c.Recovery().Clean || !bytes.Equal(e.Value, synced)) {
			t.Fatalf("%.20q has a wrong value", e.Key)
		}
	}
	must(t, c.Set("new", valueOf(0, 20*kib), thermos.WithTTL(time.Hour)))
	wantValue(t, c, "new", valueOf(0, 20*kib))
	_, err = c.Repair()
	must(t, err)
}

func FuzzCheckpoint(f *testing.F) {
	folders, want := fuzzFolders(f)
	for i, files := range folders {
		f.Add(uint8(i), files[recovery.CheckpointName], true)
		f.Add(uint8(i), files[recovery.CheckpointName][:100], i%2 == 0)
	}
	f.Fuzz(func(t *testing.T, folder uint8, checkpoint []byte, mend bool) {
		files := maps.Clone(folders[int(folder)%len(folders)])
		files[recovery.CheckpointName] = checkpoint
		if mend {
			files[recovery.CheckpointName] = mendCheckpoint(checkpoint)
		}
		exercise(t, files, want, mend)
	})
}

func FuzzFolder(f *testing.F) {
	folders, want := fuzzFolders(f)
	for folder, files := range folders {
		for i := range len(files) {
			f.Add(uint8(folder), uint8(i), [...]uint16{40, 150, 300}[(folder+i)%3], []byte("\xff\xff\xff\x7f"), i%2 == 0)
		}
	}
	f.Fuzz(func(t *testing.T, folder, file uint8, at uint16, patch []byte, checkpoint bool) {
		files := maps.Clone(folders[int(folder)%len(folders)])
		name := slices.Sorted(maps.Keys(files))[int(file)%len(files)]
		data := bytes.Clone(files[name])
		copy(data[min(int(at), len(data)):], patch)
		files[name] = data
		if !checkpoint {
			delete(files, recovery.CheckpointName)
		}
		exercise(t, files, want, false)
	})
}

func FuzzImport(f *testing.F) {
	_, want := fuzzFolders(f)
	export, err := os.ReadFile(testdata + "format1/export")
	must(f, err)
	f.Add(export, false)
	f.Add(export[:len(export)/2], true)
	f.Fuzz(func(t *testing.T, stream []byte, mend bool) {
		if mend {
			stream = mendFrames(stream)
		}
		c := openAt(t, scratchDir(t), Options{MaxMemory: mib, manual: true, Now: fixtureTime})
		if _, err := c.Import(bytes.NewReader(stream)); err == nil && !mend && c.Len() != len(want) {
			t.Errorf("%d of %d entries, and no error", c.Len(), len(want))
		}
		for e := range c.Entries("") {
			if !mend && !bytes.Equal(e.Value, want[e.Key]) {
				t.Fatalf("%.20q has a wrong value", e.Key)
			}
		}
	})
}
