package engine_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"testing"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/arena/segment"
	"github.com/thermos-cache/thermos/internal/testkit"
	"github.com/thermos-cache/thermos/share"
)

// coldEntries are of every shape that is read in a way of its own.
func coldEntries(small int) map[string][]byte {
	entries := map[string][]byte{"large": valueOf(1, 100*kib), "packed": bytes.Repeat(valueOf(2, 6*kib), 10), testkit.LongKeyOf(0): valueOf(3, 100)}
	for i := range small {
		entries[keyOf(i)] = valueOf(i, kib)
	}
	return entries
}

// A way reads all of a cache that has these entries, and returns an error unless it has found just them.
type way func(c *thermos.Cache, want map[string][]byte) error

func byKey(get func(c *thermos.Cache, key string) ([]byte, error)) way {
	return func(c *thermos.Cache, want map[string][]byte) error {
		for key, value := range want {
			if got, err := get(c, key); err != nil || !bytes.Equal(got, value) {
				return errors.Join(fmt.Errorf("%.20q has %d bytes", key, len(got)), err)
			}
		}
		return nil
	}
}

// counting is for a way that calls found for each entry, with the length of its value, or -1 if it has not learned that.
func counting(visit func(c *thermos.Cache, keys []string, found func(key string, size int)) error) way {
	return func(c *thermos.Cache, want map[string][]byte) error {
		var keys []string
		for key := range want {
			keys = append(keys, key)
		}
		right := 0
		err := visit(c, keys, func(key string, size int) {
			if value, ok := want[key]; ok && (size == -1 || size == len(value)) {
				right++
			}
		})
		if err == nil && right != len(want) {
			return fmt.Errorf("%d entries of %d were found", right, len(want))
		}
		return err
	}
}

func byView(c *thermos.Cache, key string) (got []byte, err error) {
	err = c.View(key, func(value []byte) error { got = bytes.Clone(value); return nil })
	return got, err
}

func byReader(c *thermos.Cache, key string) ([]byte, error) {
	r, err := c.Reader(key)
	if err != nil {
		return nil, err
	}
	got, err := io.ReadAll(r)
	return got, errors.Join(err, r.Close())
}

var waysToRead = map[string]way{
	"Get":    byKey((*thermos.Cache).Get),
	"View":   byKey(byView),
	"Reader": byKey(byReader),
	"GetMany": counting(func(c *thermos.Cache, keys []string, found func(string, int)) error {
		return c.GetMany(keys, func(i int, value []byte) { found(keys[i], len(value)) })
	}),
	"Inspect": counting(func(c *thermos.Cache, keys []string, found func(string, int)) error {
		for _, key := range keys {
			info, _ := c.Inspect(key)
			found(info.Key, int(info.Size))
		}
		return nil
	}),
	"Keys": counting(func(c *thermos.Cache, _ []string, found func(string, int)) error {
		for key := range c.Keys("") {
			found(key, -1)
		}
		return nil
	}),
	"Entries": counting(func(c *thermos.Cache, _ []string, found func(string, int)) error {
		for e := range c.Entries("") {
			found(e.Key, len(e.Value))
		}
		return nil
	}),
	"Infos": counting(func(c *thermos.Cache, _ []string, found func(string, int)) error {
		for info := range c.Infos("") {
			found(info.Key, int(info.Size))
		}
		return nil
	}),
	"Scan": counting(func(c *thermos.Cache, keys []string, found func(string, int)) error {
		return errOnly(c.Scan(0, 2*len(keys), func(info thermos.Info) { found(info.Key, int(info.Size)) }))
	}),
	"Export": func(c *thermos.Cache, want map[string][]byte) error {
		n, err := c.Export(io.Discard)
		if err == nil && n != len(want) {
			return fmt.Errorf("%d entries of %d were exported", n, len(want))
		}
		return err
	},
}

// ownerAndView returns a synced cache with the entries, and a view of it such as the command line opens.
func ownerAndView(t *testing.T, dir string, opts Options, entries map[string][]byte) map[string]*Cache {
	opts.MaxMemory, opts.CompressAbove, opts.manual = 8*mib, kib, true
	owner := openAt(t, dir, opts)
	for key, value := range entries {
		must(t, owner.Set(key, value))
	}
	must(t, owner.Sync())
	view := openAt(t, dir, Options{ReadOnly: true, manual: true, observer: opts.observer, system: opts.system})
	return map[string]*Cache{"owner": owner, "view": view}
}

// wantReadsUnderNoLock holds each read of call in turn, until another goroutine has had every lock, and has outwaited every grace pass.
func wantReadsUnderNoLock(t *testing.T, d *coldDisk, c *Cache, call func() error) {
	t.Helper()
	d.chill(c)
	d.each(func(name string) error {
		if !returns(func() {
			c.Store.LockAll().Unlock()
			c.Arena.Readers.Wait()
			c.Arena.Logs.Usage()
		}) {
			panic("a lock or a grace pass is held across a read of " + name)
		}
		return nil
	})
	defer d.onRead.Store(nil)
	must(t, call())
	if read := d.bytes.Load(); read < 20*kib {
		t.Errorf("only %d bytes were read by system calls", read)
	}
}

func TestEveryWayToReadWaitsInASystemCallUnderNoLock(t *testing.T) {
	t.Parallel()
	d, entries := new(coldDisk), coldEntries(50)
	for who, c := range ownerAndView(t, scratchDir(t), d.under(Options{}), entries) {
		for name, read := range waysToRead {
			t.Run(who+"/"+name, func(t *testing.T) {
				wantReadsUnderNoLock(t, d, c, func() error { return read(c.Cache, entries) })
			})
		}
	}
}

func TestGuestsColdReadHoldsUpNeitherTheOwnerNorItsOwnOtherCalls(t *testing.T) {
	t.Parallel()
	d, entries := new(coldDisk), coldEntries(50)
	c := ownerAndView(t, scratchDir(t), d.under(Options{}), entries)["owner"]
	must(t, errOnly(share.Serve(c.Cache)))
	guest, err := share.Open(c.Dir(), thermos.Options{})
	must(t, err)
	defer func() { must(t, guest.Close()) }()
	for name, read := range map[string]way{
		"Get": byKey(func(_ *thermos.Cache, key string) ([]byte, error) { return guest.Get(key) }),
		"GetOrLoad": byKey(func(_ *thermos.Cache, key string) ([]byte, error) {
			return guest.GetOrLoad(t.Context(), key, func(context.Context) ([]byte, error) { return nil, thermos.ErrNotFound })
		}),
		"GetMany": counting(func(_ *thermos.Cache, keys []string, found func(string, int)) error {
			return guest.GetMany(keys, func(i int, value []byte) { found(keys[i], len(value)) })
		}),
		"Keys": counting(func(_ *thermos.Cache, _ []string, found func(string, int)) error {
			for key := range guest.Keys("") {
				found(key, -1)
			}
			return nil
		}),
	} {
		t.Run(name, func(t *testing.T) {
			wantReadsUnderNoLock(t, d, c, func() error { return read(nil, entries) })
			g := newGate()
			d.chill(c)
			d.holdNext(g)
			g.meanwhile(t, func() error { return read(nil, entries) }, func() {
				must(t, read(nil, entries))
				must(t, guest.Set(keyOf(0), entries[keyOf(0)]))
				must(t, c.Set(keyOf(1), entries[keyOf(1)]))
			})
		})
	}
}

func TestGetManyAsksForAllItsColdKeysBeforeItWaitsForOne(t *testing.T) {
	t.Parallel()
	const wanted, apart = 100, 40
	d, g := new(coldDisk), newGate()
	c := openAt(t, scratchDir(t), d.under(Options{MaxMemory: 16 * mib, manual: true}))
	fill(t, c, 0, wanted*apart, kib)
	var keys []string
	for i := range wanted {
		keys = append(keys, keyOf(i*apart))
	}
	d.chill(c)
	d.holdAll(g)
	hits, ahead := 0, int64(0)
	g.meanwhile(t, func() error {
		return c.GetMany(keys, func(i int, value []byte) {
			if bytes.Equal(value, valueOf(i*apart, kib)) {
				hits++
			}
		})
	}, func() { ahead = d.ahead.Load() })
	if hits != wanted || ahead < wanted*segment.PageSize || ahead != d.ahead.Load() || ahead < d.bytes.Load() {
		t.Errorf("%d hits; %d bytes of %d were asked for before the first read, and %d were read", hits, ahead, d.ahead.Load(), d.bytes.Load())
	}
}

func TestReaderAsksForTheNextBytesBeforeItsCallerDoes(t *testing.T) {
	t.Parallel()
	d := new(coldDisk)
	c := openAt(t, scratchDir(t), d.under(Options{MaxMemory: 64 * mib, manual: true}))
	must(t, c.Set("k", valueOf(0, 4*mib)))
	d.chill(c)
	var unasked atomic.Int64
	d.each(func(string) error {
		if d.ahead.Swap(0) == 0 {
			unasked.Add(1)
		}
		return nil
	})
	must(t, errOnly(byReader(c.Cache, "k")))
	if unasked.Load() > 3 || d.reads.Load() < 6 { // the entry, and its first chunk's header and bytes
		t.Errorf("%d reads of %d were not asked for ahead", unasked.Load(), d.reads.Load())
	}
}

// The first read of a new key's Set is that of its log's head. Only that log's other writes need the same page.
func TestHungReadOfALogsHeadHoldsUpOnlyTheWritesToThatLog(t *testing.T) {
	t.Parallel()
	var core atomic.Int64
	d, g := new(coldDisk), newGate()
	c := openAt(t, scratchDir(t), d.under(Options{
		MaxMemory: 8 * mib, Policy: thermos.AllKeysLRU, manual: true, writers: 2, core: func() int { return int(core.Load()) },
	}))
	keys := neighboursOf(c, "held", 3)
	for _, key := range keys {
		must(t, c.Set(key, valueOf(0, kib)))
	}
	d.chill(c)
	d.holdNext(g)
	g.meanwhile(t, func() error { return c.Set("held", valueOf(1, kib)) }, func() {
		wantMiss(t, c, "held")
		c.Store.LockAll().Unlock()
		must(t, c.Sync())
		c.Tick()
		core.Store(1)
		useKeys(t, c, keys)
		fill(t, c, 0, 1000, kib)
		check(t, c)
	})
	wantValue(t, c, "held", valueOf(1, kib))
}
