package test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	. "github.com/thermos-cache/thermos"
)

// A methodCall uses one method of Cache on a key that holds bytes.
type methodCall struct {
	name   string
	writes bool
	call   func(c *Cache, key string) error
}

// everyMethod lists all but Close, and fails if Cache has one that it lacks.
func everyMethod(t *testing.T) []methodCall {
	source := openAt(t, scratchDir(t), Options{})
	fill(t, source, 0, 3, 100)
	stream := exportOf(t, source)
	quiet := func(any) error { return nil }
	all := []methodCall{
		{"AppendGet", false, func(c *Cache, k string) error { return errOnly(c.AppendGet(nil, k)) }},
		{"BeforeClose", false, func(c *Cache, _ string) error { return quiet(c.BeforeClose(func() {})()) }},
		{"Bookmark", false, func(c *Cache, _ string) error { return quiet(c.Bookmark()) }},
		{"Dir", false, func(c *Cache, _ string) error { return quiet(c.Dir()) }},
		{"GetEntry", false, func(c *Cache, k string) error { return errOnly(c.GetEntry(nil, k)) }},
		{"Owns", false, func(c *Cache, _ string) error { return quiet(c.Owns()) }},
		{"Reader", false, func(c *Cache, k string) error {
			r, err := c.Reader(k)
			if err != nil {
				return err
			}
			return errors.Join(errOnly(io.Copy(io.Discard, r)), r.Close())
		}},
		{"Scan", false, func(c *Cache, _ string) error { return errOnly(c.Scan(0, 10, func(Info) {})) }},
		{"SetBookmark", true, func(c *Cache, k string) error { return c.SetBookmark([]byte(k)) }},
		{"SetFrom", true, func(c *Cache, k string) error { return errOnly(c.SetFrom(k, bytes.NewReader(valueOf(1, 20*kib)))) }},
		{"Touch", false, func(c *Cache, k string) error { return errOnly(c.Touch(k)) }},
		{"Walk", false, func(c *Cache, _ string) error { return c.Walk("", func(Entry) error { return nil }) }},
		{"WalkInfos", false, func(c *Cache, _ string) error { return c.WalkInfos("", func(Info) error { return nil }) }},
		{"Watch", false, func(c *Cache, k string) error {
			w, err := c.Watch(k)
			if err == nil {
				w.Close()
			}
			return err
		}},
		{"Check", false, func(c *Cache, _ string) error { return errOnly(c.Check()) }},
		{"Clear", true, func(c *Cache, _ string) error { return c.Clear() }},
		{"Compact", true, func(c *Cache, _ string) error { return c.Compact() }},
		{"Configure", true, func(c *Cache, _ string) error {
			return c.Configure(func(s *Settings) { s.MaxMemory, s.Policy = 5*mib-s.MaxMemory, AllKeysLFU })
		}},
		{"Deadline", false, func(c *Cache, k string) error { return errOnly(c.Deadline(k)) }},
		{"Delete", true, func(c *Cache, k string) error { return errOnly(c.Delete(k)) }},
		{"DeletePrefix", true, func(c *Cache, k string) error { return errOnly(c.DeletePrefix(k)) }},
		{"Entries", false, func(c *Cache, _ string) error { return quiet(slices.Collect(c.Entries(""))) }},
		{"Expire", true, func(c *Cache, k string) error { return errOnly(c.Expire(k, time.Hour)) }},
		{"ExpireAt", true, func(c *Cache, k string) error { return errOnly(c.ExpireAt(k, time.Now().Add(time.Hour))) }},
		{"Export", false, func(c *Cache, _ string) error { return errOnly(c.Export(io.Discard)) }},
		{"Get", false, func(c *Cache, k string) error { return errOnly(c.Get(k)) }},
		{"GetMany", false, func(c *Cache, k string) error { return c.GetMany([]string{k, "x", k}, func(int, []byte) {}) }},
		{"GetOrLoad", false, func(c *Cache, k string) error {
			return errOnly(c.GetOrLoad(context.Background(), "load"+k, loadText("v"), WithTTL(1)))
		}},
		{"Import", true, func(c *Cache, _ string) error { return errOnly(c.Import(bytes.NewReader(stream))) }},
		{"Incr", true, func(c *Cache, _ string) error { return errOnly(c.Incr("counter", 1)) }},
		{"Infos", false, func(c *Cache, _ string) error { return quiet(slices.Collect(c.Infos(""))) }},
		{"Inspect", false, func(c *Cache, k string) error { return errOnly(c.Inspect(k)) }},
		{"Keys", false, func(c *Cache, _ string) error { return quiet(slices.Collect(c.Keys(""))) }},
		{"Len", false, func(c *Cache, _ string) error { return quiet(c.Len()) }},
		{"Peek", false, func(c *Cache, k string) error { return errOnly(c.Peek(k)) }},
		{"Persist", true, func(c *Cache, k string) error { return errOnly(c.Persist(k)) }},
		{"ExpireNow", true, func(c *Cache, _ string) error { return errOnly(c.ExpireNow()) }},
		{"ExportWith", false, func(c *Cache, _ string) error {
			return errOnly(c.ExportWith(io.Discard, ExportOptions{Compress: true}))
		}},
		{"ImportWith", true, func(c *Cache, _ string) error {
			return errOnly(c.ImportWith(bytes.NewReader(stream), ImportOptions{KeepExisting: true}))
		}},
		{"SetMany", true, func(c *Cache, k string) error { return c.SetMany([]Entry{{Key: k}, {Key: "x"}}) }},
		{"Record", false, func(c *Cache, _ string) error {
			ctx, cancel := context.WithCancel(context.Background())
			cancel()
			if err := c.Record(ctx, io.Discard); !errors.Is(err, ErrInvalid) { // which another goroutine's causes
				return err
			}
			return nil
		}},
		{"Recovery", false, func(c *Cache, _ string) error { return quiet(c.Recovery()) }},
		{"Repair", true, func(c *Cache, _ string) error { return errOnly(c.Repair()) }},
		{"Segments", false, func(c *Cache, _ string) error { return quiet(c.Segments()) }},
		{"Set", true, func(c *Cache, k string) error { return c.Set(k, valueOf(1, 20*kib)) }},
		{"SetEntry", true, func(c *Cache, k string) error { return c.SetEntry(Entry{Key: k}) }},
		{"Settings", false, func(c *Cache, _ string) error { return quiet(c.Settings()) }},
		{"Stats", false, func(c *Cache, _ string) error { return quiet(c.Stats()) }},
		{"Storage", false, func(c *Cache, _ string) error { return quiet(c.Storage()) }},
		{"Sync", true, func(c *Cache, _ string) error { return c.Sync() }},
		{"TTL", false, func(c *Cache, k string) error { return errOnly(c.TTL(k)) }},
		{"Update", true, func(c *Cache, k string) error { return c.Update(k, appendBang) }},
		{"Var", false, func(c *Cache, _ string) error { return quiet(c.Var().String()) }},
		{"View", false, func(c *Cache, k string) error {
			return c.View(k, func(value []byte) error { return quiet(bytes.Clone(value)) })
		}},
	}
	for m := range reflect.TypeFor[*Cache]().Methods() {
		if m.Name != "Close" && !slices.ContainsFunc(all, func(c methodCall) bool { return c.name == m.Name }) {
			t.Errorf("everyMethod lacks %s", m.Name)
		}
	}
	return all
}

func (m methodCall) canFail() bool {
	method, _ := reflect.TypeFor[*Cache]().MethodByName(m.name)
	return method.Type.Out(method.Type.NumOut()-1) == reflect.TypeFor[error]()
}

func TestEveryMethodRacedAgainstCloseGivesAResultOrErrClosed(t *testing.T) {
	t.Parallel()
	for _, m := range everyMethod(t) {
		t.Run(m.name, func(t *testing.T) {
			dir := scratchDir(t)
			for round := range rounds(4, 200) {
				c := openAt(t, dir, Options{MaxMemory: 4 * mib})
				fill(t, c, 0, 20, valueShapes[round%len(valueShapes)])
				raceAgainstClose(t, c, m)
			}
			check(t, openAt(t, dir, Options{}))
		})
	}
}

func raceAgainstClose(t *testing.T, c *Cache, m methodCall) {
	var started, callers sync.WaitGroup
	closed := make(chan struct{})
	for range 2 {
		started.Add(1)
		callers.Go(func() {
			for i, late := 0, false; !late; i++ {
				late = isClosedYet(closed)
				err := m.call(c, keyOf(i%20))
				if i == 0 {
					started.Done()
				}
				if !errors.Is(err, ErrClosed) && (late && m.canFail() || err != nil && !errors.Is(err, ErrNotFound)) {
					t.Errorf("got %v; Close had returned: %v", err, late)
				}
				runtime.Gosched()
			}
		})
	}
	started.Wait()
	err := c.Close()
	close(closed)
	callers.Wait()
	must(t, err)
}

func TestWritesThatReturnedBeforeCloseAreKept(t *testing.T) {
	t.Parallel()
	c := openAt(t, scratchDir(t), Options{})
	var last int64
	for range rounds(20, 500) {
		wantSum(t, c, "n", 0, last)
		closed := make(chan error)
		go func() { closed <- c.Close() }()
		for n, err := c.Incr("n", 1); err == nil; n, err = c.Incr("n", 1) {
			last = n
		}
		must(t, <-closed)
		c = openAt(t, c.Dir(), Options{})
	}
}

func TestEveryCloseGivesNilOnceTheFolderIsFree(t *testing.T) {
	t.Parallel()
	c := open(t, Options{})
	must(t, c.Set("k", []byte("v")))
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			err := c.Close()
			if status, statusErr := ReadStatus(c.Dir()); err != nil || statusErr != nil || !status.Clean {
				t.Errorf("Close gave %v, and left %+v, %v", err, status, statusErr)
			}
		})
	}
	wg.Wait()
	next := openAt(t, c.Dir(), Options{})
	must(t, c.Close())
	wantErr(t, errOnly(Open(c.Dir(), Options{})), ErrLocked)
	wantValue(t, next, "k", []byte("v"))
}

// processHoldings counts the descriptors and mappings of files under root, and the
// bytes of all mappings. It returns zeros on a system without /proc.
func processHoldings(root string) (files int, mapped int64) {
	links, _ := filepath.Glob("/proc/self/fd/*")
	for _, link := range links {
		if target, _ := os.Readlink(link); strings.Contains(target, root) {
			files++
		}
	}
	maps, _ := os.ReadFile("/proc/self/maps")
	for line := range strings.Lines(string(maps)) {
		from, to, _ := strings.Cut(strings.Fields(line)[0], "-")
		start, _ := strconv.ParseUint(from, 16, 64)
		end, _ := strconv.ParseUint(to, 16, 64)
		mapped += int64(end - start)
	}
	return files + strings.Count(string(maps), root), mapped
}

func TestOpenAndCloseLeakNothing(t *testing.T) {
	earlier := goleak.IgnoreCurrent()
	root := scratchDir(t)
	dir, foreign := filepath.Join(root, "cache"), filepath.Join(root, "foreign")
	writeFolder(t, foreign, map[string][]byte{"notes.txt": nil})
	// This Open fails late, when everything is mapped: the cache cannot shrink so far.
	crowded := openAt(t, filepath.Join(root, "crowded"), Options{MaxMemory: 2 * mib, Policy: NoEviction})
	fill(t, crowded, 0, 12, 100*kib)
	must(t, crowded.Close())

	// A clean-up for each cache would keep them all, and make the heap grow.
	openOnce := func(opts Options) *Cache {
		c, err := Open(dir, opts)
		must(t, err)
		return c
	}

	// The runtime maps memory now and then. A leak would show in every batch.
	leastGrowth := int64(math.MaxInt64)
	for range 10 {
		runtime.GC() // with a large heap none would come, and the runtime would map room for each file's clean-up
		_, before := processHoldings(root)
		for round := range 100 {
			c := openOnce(Options{MaxMemory: mib, OnRemoval: func(Removal) {}})
			fill(t, c, round%3, round%3+1, kib, WithTTL(time.Hour))
			must(t, errOnly(c.GetOrLoad(t.Context(), "k", loadText("v"), WithTTL(1))))
			switch round % 10 {
			case 0:
				wantErr(t, errOnly(Open(dir, Options{})), ErrLocked)
			case 1:
				wantErr(t, errOnly(Open(foreign, Options{ReadOnly: round%20 == 1})), ErrNotCache)
			case 2:
				wantErr(t, errOnly(Open(crowded.Dir(), Options{MaxMemory: mib})), ErrFull)
			case 3:
				must(t, openOnce(Options{ReadOnly: true}).Close())
			case 4:
				must(t, c.View(keyOf(round%3), func([]byte) error { return c.Close() }))
			case 5:
				must(t, c.Compact()) // few files keep the rounds quick
			}
			must(t, c.Close())
		}
		files, after := processHoldings(root)
		if files != 0 {
			t.Fatalf("%d descriptors and mappings are left", files)
		}
		leastGrowth = min(leastGrowth, after-before)
	}
	goleak.VerifyNone(t, earlier)
	if leastGrowth > 0 && !builtWithRace() { // the detector maps memory of its own as it goes
		t.Errorf("each batch left %d more bytes mapped, at least", leastGrowth)
	}
}
