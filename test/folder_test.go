package test

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/thermos-cache/thermos"
)

func TestBeforeCloseRunsLastFirstWhileTheCacheWorks(t *testing.T) {
	t.Parallel()
	c := open(t, Options{})
	hook := func() { must(t, c.Update("k", appendBang)) }
	c.BeforeClose(hook)
	stop := c.BeforeClose(hook)
	late := c.BeforeClose(func() {
		must(t, c.Set("k", []byte("first")))
		if !c.Owns() {
			t.Error("the cache does not own its folder")
		}
	})
	if !stop() || stop() {
		t.Error("stop does not report true once")
	}
	must(t, c.Close())
	if late() || c.Owns() {
		t.Error("after Close, a hook was stopped or the folder is owned")
	}
	wantValue(t, openAt(t, c.Dir(), Options{}), "k", []byte("first!"))
	ran := make(chan struct{})
	c.BeforeClose(func() { close(ran) })
	<-ran
}

func TestSecondCloseWaitsForTheHooksUnlessItIsTheListeners(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		var c *Cache
		second := make(chan error, 1)
		c = open(t, Options{OnRemoval: func(Removal) { must(t, c.Close()) }})
		c.BeforeClose(func() {
			go func() { second <- c.Close() }()
			synctest.Wait()
			must(t, c.Set("k", nil))
			wantAnswer(t, true)(c.Delete("k"))
			must(t, c.Set("k", nil))
		})
		must(t, errors.Join(c.Close(), <-second))
	})
}

func TestBookmarkIsStoredByASyncAndIsNoEntry(t *testing.T) {
	t.Parallel()
	c := open(t, Options{MaxMemory: mib, SyncInterval: Off})
	if c.Bookmark() != nil {
		t.Errorf("a new cache has the bookmark %q", c.Bookmark())
	}
	want := valueOf(1, 2*kib)
	given := bytes.Clone(want)
	must(t, errors.Join(c.Sync(), c.SetBookmark(given)))
	clear(given)
	clear(c.Bookmark())
	wantErr(t, c.SetBookmark(make([]byte, 2*kib+1)), ErrTooLarge)
	must(t, c.Sync())
	view := openAt(t, c.Dir(), Options{ReadOnly: true})
	must(t, c.Clear())
	c = reopen(t, c, Options{})
	if !bytes.Equal(c.Bookmark(), want) || !bytes.Equal(view.Bookmark(), want) || c.Len() != 0 || view.Owns() {
		t.Errorf("the bookmark has %d bytes, and %d in a view", len(c.Bookmark()), len(view.Bookmark()))
	}
	must(t, c.SetBookmark(nil))
	c = reopen(t, c, Options{})
	if c.Bookmark() != nil {
		t.Error("the bookmark is still there")
	}
}

func TestCacheDirTagIsWrittenOnlyOnRequest(t *testing.T) {
	t.Parallel()
	c := open(t, Options{})
	tag := filepath.Join(c.Dir(), "CACHEDIR.TAG")
	wantErr(t, errOnly(os.Stat(tag)), fs.ErrNotExist)
	c = reopen(t, reopen(t, c, Options{CacheDirTag: true}), Options{})
	if text, err := os.ReadFile(tag); !bytes.HasPrefix(text, []byte("Signature: 8a477f597d28d172789f06886806bc55")) || !filepath.IsAbs(c.Dir()) {
		t.Errorf("%s holds %q, %v", tag, text, err)
	}
}

func TestOptionsAreLaidOverTheStoredSettings(t *testing.T) {
	t.Parallel()
	c := open(t, Options{})
	want := Settings{MaxMemory: 8 * mib, Policy: VolatileLFU, Samples: 64, LFULogFactor: 3, LFUDecayTime: 2 * time.Minute, Hz: 50}
	must(t, c.Configure(func(s *Settings) { *s = want }))
	wantErr(t, c.Configure(func(s *Settings) { s.Samples, s.Hz = 1, 0 }), ErrInvalid)
	want.Policy, want.LFULogFactor, want.LFUDecayTime = AllKeysLRU, 0, time.Hour
	c = reopen(t, reopen(t, c, Options{Policy: AllKeysLRU, LFULogFactor: Off, LFUDecayTime: time.Hour}), Options{})
	if status, err := ReadStatus(c.Dir()); c.Settings() != want || status.Settings != want || !status.Running {
		t.Errorf("%+v; the status is %+v, %v", c.Settings(), status, err)
	}
}
