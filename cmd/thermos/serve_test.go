package main

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/remote"
	"github.com/thermos-cache/thermos/share"
)

// serving returns a cache that the test's process owns and serves until the test ends.
func serving(t *testing.T, opts thermos.Options) (*thermos.Cache, string) {
	t.Helper()
	cache, dir := running(t, opts)
	_, err := share.Serve(cache)
	must(t, err)
	return cache, dir
}

func startServe(t *testing.T, dir string, flags ...string) *background {
	t.Helper()
	b := launch(t, append([]string{"serve", dir}, flags...)...)
	eventually(t, "it serves", func() bool {
		client, err := remote.Dial(dir)
		return err == nil && client.Close() == nil
	})
	return b
}

func TestServeCreatesTheCacheAndClosesItCleanly(t *testing.T) {
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("one process cannot signal another")
	}
	for _, stop := range []os.Signal{os.Interrupt, syscall.SIGTERM} {
		dir := filepath.Join(t.TempDir(), strings.Repeat("too long for an address ", 6)+"cache")
		server := startServe(t, dir, "--maxmemory", "8mb")
		invoke(t, "set", dir, "k", "v").ok()
		invoke(t, "serve", dir, "--wait", "0").exits(exitError, "an owner is running")
		must(t, server.cmd.Process.Signal(stop))
		server.finish().exits(exitOK, "serving on ", "thermos.sock")
		assertMissing(t, filepath.Join(dir, "thermos.sock"))
		invoke(t, "info", dir).ok().shows("closed cleanly", "of 8.0 MiB")
		assertHolds(t, dir, entry("k", "v"))
	}
}

func TestCommandsPassOverTheSocketOfAKilledServer(t *testing.T) {
	t.Parallel()
	dir := missingDir(t)
	server := startServe(t, dir)
	invoke(t, "set", dir, "k", "v").ok()
	must(t, server.cmd.Process.Kill())
	server.finish()
	invoke(t, "get", dir, "k").ok().prints("v")
	invoke(t, "set", dir, "j", "w").ok()
	startServe(t, dir)
	invoke(t, "keys", dir).ok().lists("k", "j")
}

func TestWritingThroughTheSocket(t *testing.T) {
	t.Parallel()
	cache, dir := serving(t, thermos.Options{DefaultTTL: time.Minute})
	large := strings.Repeat("0123456789", heldValue/4)
	feed(t, strings.NewReader(large), "set", dir, "large", "--maxmemory", "128mb").ok()
	invoke(t, "get", dir, "large").ok().prints(large)
	invoke(t, "set", dir, "k", "1", "--type", "json").ok()
	invoke(t, "set", dir, "k", "v").exits(exitOK, "was json and is now bytes")
	assertTTL(t, dir, "k", time.Hour, func() { invoke(t, "expire", dir, "k", "1h").ok() })
	invoke(t, "expire", dir, "k", "never").ok()
	invoke(t, "expire", dir, "none", "never").exits(exitFinding)
	feed(t, strings.NewReader(`{"key":"a:1","value":""}`+"\n"+`{"key":"b:1","value":""}`+"\n"+`{"key":"c","value":""}`), "import", dir).
		ok().prints("imported 3 entries; the cache holds 5\n")
	invoke(t, "del", dir, "--prefix", "a:").ok().prints("deleted 1 entry\n")
	invoke(t, "del", dir, "--glob", "*:?").ok().prints("deleted 1 entry\n")
	invoke(t, "del", dir, "c", "none").exits(exitFinding, "deleted 1 of 2")
	invoke(t, "config", "set", dir, "hz", "7").ok()
	invoke(t, "config", "set", dir, "hz", "501").exits(exitError, "hz of 501")
	invoke(t, "compact", dir).ok().shows("compacted 2 entries")
	invoke(t, "check", dir, "--repair", "--wait", "0").exits(exitError, "Stop it first")
	export := invoke(t, "export", dir, "--binary").ok().out
	invoke(t, "clear", dir).ok().prints("deleted 2 entries\n")
	feed(t, strings.NewReader(export), "import", dir).ok().prints("imported 2 entries; the cache holds 2\n")
	if s := cache.Settings(); s.Hz != 7 || s.MaxMemory != 128<<20 {
		t.Errorf("the owner's settings are %+v", s)
	}
	assertHolds(t, dir, entry("k", "v"), entry("large", large))
}

func TestImportThroughTheSocketNamesTheLineThatWasRefused(t *testing.T) {
	t.Parallel()
	cache, dir := serving(t, thermos.Options{MaxMemory: 1 << 20, Policy: thermos.NoEviction})
	var text strings.Builder
	for i := range 2000 {
		fmt.Fprintf(&text, `{"key":"%d","value":"%01000d"}`+"\n", i, i)
	}
	r := feed(t, strings.NewReader(text.String()), "import", dir)
	n := cache.Len()
	r.exits(exitError, fmt.Sprintf(`line %d: key "%d" was refused`, n+1, n), "Imported "+entries(n), "Raise maxmemory")
}

func TestLookingThroughTheSocketIsNoAccess(t *testing.T) {
	t.Parallel()
	now := time.Now()
	cache, dir := serving(t, thermos.Options{Policy: thermos.AllKeysLFU, Now: func() time.Time { return now }})
	must(t, cache.Set("k", []byte("v")))
	before, err := cache.Inspect("k")
	must(t, err)
	for _, args := range append(lookingCommands(dir, "k"), []string{"del", dir, "k", "--dry-run"}) {
		invoke(t, args...).ok()
	}
	invoke(t, "get", dir, "none").exits(exitFinding)
	after, err := cache.Inspect("k")
	if s := cache.Stats(); after != before || s.Hits+s.Misses != 0 || err != nil {
		t.Errorf("the entry was %+v and is %+v (error %v), after %d hits and %d misses", before, after, err, s.Hits, s.Misses)
	}
}

func TestListingsThroughTheSocketAreWholeHoweverBusyTheOwner(t *testing.T) {
	t.Parallel()
	for _, command := range []string{"keys", "export"} {
		cache, dir := serving(t, thermos.Options{MaxMemory: 8 << 20, Policy: thermos.NoEviction})
		fillLongKeys(t, cache, 0, listed)
		r := stalled(t, func() {
			for range 8 {
				fillLongKeys(t, cache, 0, listed)
			}
		}, command, dir).ok()
		if lines := r.lines(); len(lines) != listed || len(slices.Compact(slices.Sorted(slices.Values(lines)))) != listed {
			t.Errorf("%s gave %d lines, want %d different ones", command, len(lines), listed)
		}
	}
}

func TestAnExportFailsIfTheOwnerStopsServing(t *testing.T) {
	t.Parallel()
	cache, dir := serving(t, thermos.Options{})
	for i := range 2000 {
		must(t, cache.Set(fmt.Sprint(i), make([]byte, 10_000)))
	}
	r := stalled(t, func() { must(t, cache.Close()) }, "export", dir, "--binary").exits(exitError, "not complete")
	feed(t, strings.NewReader(r.out), "import", missingDir(t)).exits(exitError, "none after it")
}
