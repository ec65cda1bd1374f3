package engine_test

import (
	"bytes"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/arena/segment"
)

// twoCores returns options under which the caller writes through the writer that core names.
func twoCores(policy thermos.Policy) (opts Options, core *int) {
	core = new(int)
	return Options{MaxMemory: 8 * mib, Policy: policy, manual: true, writers: 2, core: func() int { return *core }}, core
}

// Entries with a deadline are not protected, so their segment is overwritten without a sync.
func TestPowerCutInAQuietLogsReusedSegmentSparesLaterEntries(t *testing.T) {
	opts, core := twoCores(thermos.VolatileLRU)
	c := openAt(t, t.TempDir(), opts)
	*core = 1
	fill(t, c, 0, 200, 100, thermos.WithTTL(time.Hour))
	*core = 0
	wantAnswer(t, true)(c.Persist(keyOf(100)))
	must(t, c.Sync())
	image, quiet := readFolder(t, c.Dir()), c.Arena.Logs.Tails(nil)[0].Segment

	cleanOldest(t, c, segment.LogOf(1, segment.Probation))
	for i := 1000; quiet.Nonce() == 0 || quiet.Readable() < 8*pageSize; i++ {
		fill(t, c, i, i+1, 100, thermos.WithTTL(time.Hour))
	}
	// Of all that, one page reaches the disk.
	at := bytes.Index(image[quiet.Name()], valueOf(100, 100)) &^ (pageSize - 1)
	copy(image[quiet.Name()][at:][:pageSize], readFolder(t, c.Dir())[quiet.Name()][at:])
	dir := t.TempDir()
	writeFolder(t, dir, image)
	wantValue(t, openUnchecked(t, dir, opts), keyOf(100), valueOf(100, 100))
}

// The stamp then lies behind the tail of the only log, and still gives the Time of its next records.
func TestOrderHoldsAfterAClearAndTheLossOfAnUnsyncedLog(t *testing.T) {
	opts, core := twoCores(thermos.AllKeysLRU)
	c := openAt(t, t.TempDir(), opts)
	must(t, c.Set("k", nil))
	must(t, c.Sync())
	image, first := readFolder(t, c.Dir()), c.Segments()[0].File
	for i := range 6 {
		*core = 1 - i%2
		must(t, c.Set("k", nil))
	}
	must(t, c.Clear())
	// Only the first log reaches the disk.
	image[first] = readFolder(t, c.Dir())[first]
	dir := t.TempDir()
	writeFolder(t, dir, image)

	c = openAt(t, dir, opts)
	must(t, c.Set("k", []byte("old")))
	*core = 1
	must(t, c.Set("k", []byte("new")))
	c.Kill()
	wantValue(t, openAt(t, dir, opts), "k", []byte("new"))
}

// The log that stays notes the other's going in a header, which no record of its own makes a sync write.
func TestPowerCutAfterCloseMissesNoLogThatHadGone(t *testing.T) {
	opts, core := twoCores(thermos.AllKeysLRU)
	disk := newCrashDisk(t, t.TempDir(), pageSize)
	disk.crashPoint = func() {}
	opts.observer = disk
	c := openAt(t, disk.dir, opts)
	*core = 1
	must(t, c.Set("stays", nil))
	*core = 0
	fill(t, c, 0, 1000, 100) // more than a segment, so that the first log's last is later than all of the second
	wantAnswer(t, true)(c.Expire("stays", time.Hour))
	must(t, c.Sync())
	cleanOldest(t, c, segment.LogOf(1, segment.Main))
	if c.Arena.Logs.ExtraLogs() != 0 {
		t.Fatal("the second log is still there")
	}
	must(t, c.Close())

	rng := seeded(t, 0)
	for range 20 {
		dir := t.TempDir()
		writeFolder(t, dir, disk.image(rng))
		c := openAt(t, dir, Options{manual: true})
		if r := c.Recovery(); !r.Clean || len(r.Faults) > 0 {
			t.Fatalf("recovery: %+v", r)
		}
		wantValue(t, c, "stays", nil)
		must(t, c.Close())
	}
}
