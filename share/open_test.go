package share

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/owned"
	"github.com/thermos-cache/thermos/internal/remote"
	"github.com/thermos-cache/thermos/internal/remote/socket"
	"github.com/thermos-cache/thermos/internal/testkit"
)

func openPlain(t *testing.T, dir string) *thermos.Cache {
	c, err := thermos.Open(dir, small)
	must(t, err)
	t.Cleanup(func() { must(t, c.Close()) })
	return c
}

func TestOfManyWhoOpenAtOnceOneOwns(t *testing.T) {
	dir := filepath.Join(testkit.ScratchDir(t), strings.Repeat("a long name ", 12)+"for a folder")
	caches, errs := make([]*Cache, 8), make([]error, 8)
	var wg sync.WaitGroup
	for i := range caches {
		wg.Go(func() {
			if caches[i], errs[i] = Open(dir, small); errs[i] == nil {
				t.Cleanup(func() { must(t, caches[i].Close()) })
				_, errs[i] = caches[i].Incr("n", 1)
			}
		})
	}
	wg.Wait()
	must(t, errors.Join(errs...))
	owners := 0
	for _, c := range caches {
		if wantValue(t, "8")(c.Get("n")); c.owns() {
			owners++
		}
	}
	if owners != 1 {
		t.Errorf("%d owners", owners)
	}
}

func TestOpenRefusesWhatItCannotShare(t *testing.T) {
	shorten(t, &serveWait, 10*time.Millisecond)
	dir, foreign := t.TempDir(), t.TempDir()
	openPlain(t, dir)
	_, err := Open(dir, small)
	if wantErr(t, err, thermos.ErrLocked); !strings.Contains(err.Error(), "share.Serve") {
		t.Errorf("%q does not say what to add", err)
	}
	for _, opts := range []thermos.Options{{ReadOnly: true}, {MaxMemory: 1}} {
		_, err = Open(dir, opts)
		wantErr(t, err, thermos.ErrInvalid)
	}
	must(t, os.WriteFile(filepath.Join(foreign, "notes"), nil, 0o600))
	_, err = Open(foreign, small)
	wantErr(t, err, thermos.ErrNotCache)
	if names, _ := os.ReadDir(foreign); len(names) != 1 {
		t.Errorf("the folder now holds %v", names)
	}
}

func TestOpenWaitsForAnOwnerWhoIsStillOpening(t *testing.T) {
	shorten(t, &serveWait, time.Millisecond)
	dir := t.TempDir()
	slow, done := openPlain(t, dir), socket.MarkPending(dir)
	defer done()
	time.AfterFunc(200*time.Millisecond, func() { _, _ = Serve(slow) })
	must(t, open(t, dir, small).Set("k", nil))
}

func TestServeLastsUntilEitherClose(t *testing.T) {
	c := openPlain(t, t.TempDir())
	for _, closer := range []func(*Server) error{(*Server).Close, func(*Server) error { return c.Close() }} {
		s, err := Serve(c)
		must(t, err)
		_, err = Serve(c)
		wantErr(t, err, thermos.ErrInvalid)
		client, err := remote.Dial(c.Dir())
		must(t, err)
		must(t, errors.Join(client.Set("k", nil), closer(s), s.Close()))
		<-client.Done()
		_, err = os.Lstat(s.Path())
		wantErr(t, err, fs.ErrNotExist)
	}
	_, err := Serve(c)
	wantErr(t, err, thermos.ErrClosed)
	view, err := thermos.Open(c.Dir(), thermos.Options{ReadOnly: true})
	must(t, err)
	_, err = Serve(view)
	wantErr(t, errors.Join(err, view.Close()), thermos.ErrReadOnly)
}

func TestServeKeepsAFleetNodesBookmark(t *testing.T) {
	c := openPlain(t, t.TempDir())
	bookmark := "position" + owned.Suffix
	must(t, c.SetBookmark([]byte(bookmark)))
	s, err := Serve(c)
	must(t, err)
	must(t, s.Close())
	if got := string(c.Bookmark()); got != bookmark {
		t.Errorf("the bookmark is %q, want %q", got, bookmark)
	}
}

func TestNoCallFailsWhileOwnersCloseInTurn(t *testing.T) {
	dir := testkit.ScratchDir(t)
	caches := make([]*Cache, 6)
	for i := range caches {
		caches[i] = open(t, dir, small)
	}
	var applied atomic.Int64
	var wg sync.WaitGroup
	for i := range 3 * len(caches) {
		wg.Go(func() {
			for c := caches[i/3]; ; applied.Add(1) {
				var err error
				if i%3 == 0 {
					err = c.Update("n", addOne)
				} else {
					_, err = c.Incr("n", 1)
				}
				if err != nil {
					if c.life.Err() == nil || !errors.Is(err, thermos.ErrClosed) {
						t.Error(err)
					}
					return
				}
			}
		})
	}
	for range caches {
		before := applied.Load()
		eventually(t, "writes go on", func() bool { return applied.Load() > before+50 })
		eventually(t, "one has taken over", func() bool {
			for _, c := range caches {
				if c.owns() && c.life.Err() == nil {
					must(t, c.Close())
					return true
				}
			}
			return false
		})
	}
	wg.Wait()
	if sum, err := open(t, dir, small).Incr("n", 0); err != nil || sum != applied.Load() {
		t.Errorf("the counter is %d, %v, after %d writes", sum, err, applied.Load())
	}
}

func TestLoopsGoOnWithTheNextOwner(t *testing.T) {
	dir, keys := testkit.ScratchDir(t), make([]string, 8000)
	owner, guest := open(t, dir, small), open(t, dir, small)
	for i := range keys {
		keys[i] = testkit.KeyOf(i)
		must(t, owner.Set(keys[i], make([]byte, 50)))
	}
	seen := map[string]int{}
	for key := range guest.Keys("") {
		must(t, owner.Close())
		seen[key]++
	}
	owner, guest = guest, open(t, dir, small)
	must(t, guest.GetMany(keys, func(i int, _ []byte) {
		must(t, owner.Close())
		seen[keys[i]] += 10
	}))
	for _, key := range keys {
		if seen[key] != 11 {
			t.Fatalf("%s came %d times from Keys and %d times from GetMany", key, seen[key]%10, seen[key]/10)
		}
	}
}

func TestCallsFailAfterTheWaitAndWorkAgainLater(t *testing.T) {
	shorten(t, &takeoverWait, 300*time.Millisecond)
	owner := openPlain(t, t.TempDir())
	s, err := Serve(owner)
	must(t, err)
	guest := open(t, owner.Dir(), small)
	must(t, s.Close())
	wantErr(t, guest.Set("k", nil), thermos.ErrLocked)
	_, err = Serve(owner)
	must(t, err)
	eventually(t, "the guest is back", func() bool { return guest.Set("k", nil) == nil })
}

func TestListenerMayCloseTheCacheInAGuestsCall(t *testing.T) {
	dir, opts := testkit.ScratchDir(t), small
	var owner atomic.Pointer[Cache]
	var closed atomic.Bool
	opts.OnRemoval = func(thermos.Removal) {
		_ = owner.Load().Close()
		closed.Store(true)
	}
	owner.Store(open(t, dir, opts))
	guest := open(t, dir, small)
	must(t, guest.Set("k", nil))
	if _, err := guest.Delete("k"); err != nil {
		wantErr(t, err, ErrUnknownOutcome)
	}
	eventually(t, "the guest owns the cache", guest.owns)
	eventually(t, "the listener's Close has returned", closed.Load)
}

func TestSocketComesBackWithARemovedFolder(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("a folder in use cannot be removed")
	}
	owner, guest, _ := trio(t, small)
	eventually(t, "the folder is removed", func() bool { return os.RemoveAll(owner.dir) == nil })
	eventually(t, "it is served again", func() bool {
		client, err := remote.Dial(owner.dir)
		return err == nil && client.Close() == nil
	})
	must(t, guest.Set("k", []byte("v")))
	wantValue(t, "v")(owner.Get("k"))
}

func TestFolderThatBecameAnothersKeepsItsSocket(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("a folder in use cannot be replaced")
	}
	parent := testkit.ScratchDir(t)
	dir, other := filepath.Join(parent, "cache"), filepath.Join(parent, "other")
	old, unserved := open(t, dir, small), openPlain(t, other)
	must(t, errors.Join(os.Rename(dir, filepath.Join(parent, "moved")), os.Rename(other, dir)))
	time.Sleep(600 * time.Millisecond) // in which the old server looks twice
	_, err := os.Lstat(filepath.Join(dir, socket.Name))
	wantErr(t, err, fs.ErrNotExist)

	_ = unserved.Close()
	next := open(t, dir, small)
	must(t, next.Set("whose", []byte("next")))
	_ = old.Close() // which may complain of its folder
	wantValue(t, "next")(open(t, dir, small).Get("whose"))
}
