package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/text/units"
)

func TestKeysFiltersAndQuotes(t *testing.T) {
	t.Parallel()
	dir := holding(t, entry("user:1", ""), entry("user:22", ""), entry("page:/a/b", ""), entry("", ""), entry("a\x00\xff", "odd"), entry(`"q"`, ""),
		thermos.Entry{Key: "user:gone", Deadline: time.Unix(1, 0)})
	invoke(t, "keys", dir).ok().lists("user:1", "user:22", "page:/a/b", `""`, `"a\x00\xff"`, `"\"q\""`)
	invoke(t, "keys", dir, "--prefix", "user:").ok().lists("user:1", "user:22")
	invoke(t, "keys", dir, "--glob", "*:?").ok().lists("user:1")
	invoke(t, "keys", dir, "--glob", "*b", "--prefix", "p").ok().lists("page:/a/b")
	invoke(t, "keys", dir, "--prefix", "a", "--json").ok().lists(`{"key_base64":"YQD/"}`)
	invoke(t, "keys", dir, "--prefix", "nobody").ok().prints("")
	if lines := invoke(t, "keys", dir, "--limit", "2").ok().lines(); len(lines) != 2 {
		t.Errorf("--limit 2 gave %q", lines)
	}
	invoke(t, "get", dir, "--quoted", `"a\x00\xff"`).ok().prints("odd")
	invoke(t, "get", dir, `"q"`).ok().prints("")
}

func TestGetGivesExactBytesOfAnyType(t *testing.T) {
	t.Parallel()
	const value = "\x00\xff\x1b[2J\r\n"
	dir := holding(t, thermos.Entry{Key: "k", Value: []byte(value), Type: thermos.TypeGob})
	invoke(t, "get", dir, "k").ok().prints(value)
	for _, command := range []string{"get", "ttl", "inspect"} {
		invoke(t, command, dir, "other").exits(exitFinding, `no key "other"`).prints("")
	}
}

// aged returns a cache whose "old" was last used two days ago, and "hot" many times two hours ago.
func aged(t *testing.T, policy thermos.Policy) string {
	var age atomic.Int64
	age.Store(int64(50 * time.Hour))
	start := time.Now()
	cache, dir := running(t, thermos.Options{
		Policy: policy, CompressAbove: 1000, LFUDecayTime: thermos.Off,
		Now: func() time.Time { return start.Add(-time.Duration(age.Load())) },
	})
	must(t, cache.Set("old", []byte("1")))
	age.Store(int64(2*time.Hour + 10*time.Minute))
	must(t, cache.Set("hot", []byte("22")))
	for range 50 {
		_, err := cache.Get("hot")
		must(t, err)
	}
	age.Store(int64(20 * time.Minute))
	must(t, cache.SetEntry(thermos.Entry{Key: "big", Value: make([]byte, 5000), Type: thermos.TypeJSON, Deadline: start.Add(3*units.Day + 90*time.Minute)}))
	must(t, cache.Close())
	return dir
}

func TestTopRanks(t *testing.T) {
	t.Parallel()
	ranked := func(r result) (keys []string) {
		for _, row := range decoded[struct{ Key string }](r) {
			keys = append(keys, row.Key)
		}
		return keys
	}
	for _, policy := range []thermos.Policy{thermos.AllKeysAdaptive, thermos.AllKeysLFU} {
		dir := aged(t, policy)
		for by, want := range map[string][]string{"size": {"big", "hot"}, "IDLE": {"old", "hot"}, "heat": {"hot", "big"}} {
			if got := ranked(invoke(t, "top", dir, "--by", by, "--limit", "2", "--json").ok()); !slices.Equal(got, want) {
				t.Errorf("under %v, top by %s is %q, want %q", policy, by, got, want)
			}
		}
	}
	r := invoke(t, "top", aged(t, thermos.AllKeysLRU), "--by", "heat", "--limit", "0", "--json").exits(exitOK, "allkeys-lru keeps no heat")
	if got, want := ranked(r), []string{"big", "hot", "old"}; !slices.Equal(got, want) {
		t.Errorf("without heat, top is %q, want %q", got, want)
	}
}

func TestAnEntryIsDescribed(t *testing.T) {
	t.Parallel()
	dir := aged(t, thermos.AllKeysLFU)
	invoke(t, "keys", dir, "-l").ok().shows("TYPE ENC SIZE TTL IDLE HEAT KEY", "json s2 4.9 KiB 3d1h", "bytes raw 1 B never 2d2h 5 old")
	invoke(t, "ttl", dir, "big").ok().prints("3d1h\n")
	invoke(t, "ttl", dir, "old").ok().prints("never\n")
	invoke(t, "ttl", dir, "old", "--json").ok().prints(`{"key":"old","ttl_seconds":null,"deadline":null}` + "\n")
	invoke(t, "inspect", dir, "big").ok().shows("5,000 bytes", "Header 0x12", "type 0001 json", "encoding 0010 s2", "counter 5 (8)")
	h := decoded[struct{ Header header }](invoke(t, "inspect", dir, "big", "--json").ok())[0].Header
	if h.Type != 1 || h.Encoding != 2 || h.LRU&0xff != 5 || h.Packed != 0x12<<24|h.LRU {
		t.Errorf("the header is %+v", h)
	}
}

func TestHistogramCountsEachEntryOnceInEachTable(t *testing.T) {
	t.Parallel()
	dir := aged(t, thermos.AllKeysLRU)
	type row struct{ Below, Entries int64 }
	got := decoded[struct {
		Size       []row
		TTL        []row `json:"ttl_seconds"`
		Idle       []row `json:"idle_seconds"`
		NoDeadline row   `json:"no_deadline"`
	}](invoke(t, "histogram", dir, "--json").ok())[0]
	rows := slices.DeleteFunc(slices.Concat(got.Size, got.TTL, []row{got.NoDeadline}, got.Idle), func(r row) bool { return r.Entries == 0 })
	const hour, week = 3600, 7 * 24 * 3600
	if want := []row{{16, 2}, {16 << 10, 1}, {week, 1}, {0, 2}, {hour, 1}, {6 * hour, 1}, {week, 1}}; !slices.Equal(rows, want) {
		t.Errorf("the rows are %v, want %v", rows, want)
	}
	invoke(t, "histogram", dir, "--glob", "b*").ok().shows("< 16 KiB", "1 100.0%", "never 0 B 0 0.0%")
}

func TestPrefixesGroupsAndDrillsDown(t *testing.T) {
	t.Parallel()
	dir := holding(t, entry("a:x:1", ""), entry("a:x:2", ""), entry("a:y/1", strings.Repeat("v", 500)), entry("b/1", ""), entry("c→1", ""))
	for flags, want := range map[string]string{
		"":               "[{a: 3} {b/ 1}] { 0} { 1}",
		"--limit 1":      "[{a: 3}] { 1} { 1}",
		"--prefix a:":    "[{a:y/ 1} {a:x: 2}] { 0} { 0}",
		"--separators →": "[{c→ 1}] { 0} { 4}",
	} {
		type row struct {
			Prefix  string
			Entries int
		}
		got := decoded[struct {
			Prefixes []row
			Others   row
			None     row `json:"no_separator"`
		}](invoke(t, append([]string{"prefixes", dir, "--json"}, strings.Fields(flags)...)...).ok())[0]
		if text := fmt.Sprint(got.Prefixes, got.Others, got.None); text != want {
			t.Errorf("prefixes %s gave %s, want %s", flags, text, want)
		}
	}
}

func TestPrefixesBoundsItsTableAndLosesNoCount(t *testing.T) {
	t.Parallel()
	g := grouping{separators: ":", groups: map[string]*group{}}
	const n = 2 * groupRoom / 1000
	for i := range n {
		g.add(thermos.Info{Key: fmt.Sprintf("%01000d:", i), Stored: 1})
	}
	if !g.overflow || len(g.groups) > n/2 || int64(len(g.groups))+g.others.Entries != n {
		t.Errorf("%d prefixes made %d groups and %d others", n, len(g.groups), g.others.Entries)
	}
}

func TestInfoShowsTheLastOwnersCounters(t *testing.T) {
	t.Parallel()
	cache, dir := running(t, thermos.Options{MaxMemory: 1 << 20, Policy: thermos.NoEviction})
	stored := 0
	for cache.Set(fmt.Sprint(stored), make([]byte, 50_000)) == nil {
		stored++
	}
	for _, key := range []string{"0", "1", "2", "none"} {
		_, _ = cache.Get(key) // the counters say which were hits
	}
	must(t, cache.Close())
	invoke(t, "info", dir).ok().shows("closed cleanly", "Policy noeviction", fmt.Sprintf("Entries %d,", stored), "of 1.0 MiB",
		"75.0% hit ratio: 3 hits, 1 miss", "1 refused", "noeviction refuses writes")
	got := decoded[statusJSON](invoke(t, "info", dir, "--json").ok())[0]
	if m := got.Memory; got.Running || !got.Clean || got.Hits != 3 || m.Used == 0 || m.Used != m.Live+m.Index+m.Dead+m.Lazyfree+m.Free {
		t.Errorf("info --json gave %+v", got)
	}
}

func TestInfoShowsWhatIsInRAM(t *testing.T) {
	t.Parallel()
	cache, dir := running(t, thermos.Options{MaxMemory: 1 << 20})
	must(t, cache.Set("k", make([]byte, 50_000)))
	must(t, cache.Close())
	s := cache.Stats()
	invoke(t, "info", dir).ok().shows("In RAM 100.0% of the records: 50 KiB of 50 KiB", "Cold reads none")
	got := decoded[statusJSON](invoke(t, "info", dir, "--json").ok())[0]
	if got.RecordBytes != s.RecordBytes || got.ResidentBytes != s.ResidentBytes || got.ResidentRatio != 1 {
		t.Errorf("info --json gave %+v", got)
	}
}

func TestInfoShowsColdReads(t *testing.T) {
	t.Parallel()
	s := thermos.Stats{RecordBytes: 400, ResidentBytes: 100, ColdReads: thermos.Latency{Count: 4, Total: 8 * time.Second, Max: 5 * time.Second}}
	if got, want := formatColdReads(s.ColdReads), "4 waited for the disk, 2s on average, the longest 5s"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	got := newStatusJSON(thermos.Status{Stats: s})
	if got.ResidentRatio != 0.25 || got.RecordBytes != 400 || got.ResidentBytes != 100 || got.ColdReads != (latencyJSON{4, 8, 5}) {
		t.Errorf("got %+v", got)
	}
}

func TestInfoShowsLoads(t *testing.T) {
	t.Parallel()
	cache, dir := running(t, thermos.Options{MaxMemory: 1 << 20})
	for key, size := range map[string]int{"small": 1, "too large": 1 << 20, "failing": 0} {
		_, _ = cache.GetOrLoad(t.Context(), key, func(context.Context) ([]byte, error) { // the counters say how it went
			if size == 0 {
				return nil, errors.New("down")
			}
			return make([]byte, size), nil
		})
	}
	must(t, cache.Close())
	r := invoke(t, "info", dir).ok()
	r.shows("Loads 3, of which 1 failed; 0 refreshes", "on average", "1 loaded value could not be stored")
	assertNarrow(r)
	got := decoded[statusJSON](invoke(t, "info", dir, "--json").ok())[0]
	if got.Loads != 3 || got.LoadFailures != 1 || got.LoadsNotStored != 1 || got.LoadTime.Count != 3 {
		t.Errorf("info --json gave %+v", got)
	}
}

func TestWatchCountsANewOwnerFromZero(t *testing.T) {
	t.Parallel()
	last := thermos.Status{Running: true, Stats: thermos.Stats{Hits: 1000, Writes: 10}}
	for hits, want := range map[int64]int64{1200: 100, 40: 20} {
		next := thermos.Status{Running: true, Stats: thermos.Stats{Hits: hits, Writes: 10}}
		if got := newSample(last, next, time.Time{}, 2*time.Second).Reads; got != want {
			t.Errorf("from 1000 hits to %d in two seconds is %d reads a second, want %d", hits, got, want)
		}
	}
}
