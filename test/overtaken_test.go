package test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	. "github.com/thermos-cache/thermos"
)

const viewKeys = 2000

// A stepWriter calls itself with each write.
type stepWriter func()

func (step stepWriter) Write(p []byte) (int, error) { step(); return len(p), nil }

// viewWalks are the ways through a view that can tell of an error. Each calls step as it goes, and returns the entries that it met.
var viewWalks = map[string]func(t *testing.T, view *Cache, step func()) (int, error){
	"Export": func(_ *testing.T, view *Cache, step func()) (int, error) { return view.Export(stepWriter(step)) },
	"Walk": func(t *testing.T, view *Cache, step func()) (n int, err error) {
		seen := map[string]bool{}
		err = view.Walk("", func(e Entry) error {
			if seen[e.Key] || !bytes.HasPrefix(e.Value, []byte(e.Key)) {
				t.Fatalf("%q came twice, or with a wrong value", e.Key)
			}
			seen[e.Key] = true
			step()
			return nil
		})
		return len(seen), err
	},
	"WalkInfos": func(_ *testing.T, view *Cache, step func()) (n int, err error) {
		err = view.WalkInfos("", func(Info) error { n++; step(); return nil })
		return n, err
	},
}

// viewedOwner returns a cache and a view of it. move makes the owner put every entry elsewhere, and use the old places again.
func viewedOwner(t *testing.T) (view *Cache, move func()) {
	return viewOf(t, openAt(t, scratchDir(t), viewedOptions))
}

var viewedOptions = Options{MaxMemory: 2 * mib, Policy: NoEviction}

func viewOf(t *testing.T, owner *Cache) (view *Cache, move func()) {
	for i := range viewKeys {
		must(t, owner.Set(keyOf(i), append([]byte(keyOf(i)), valueOf(i, 100+i%500/499*10*kib)...)))
	}
	return openUnchecked(t, owner.Dir(), Options{ReadOnly: true}), func() { must(t, errors.Join(owner.Compact(), owner.Compact())) }
}

func TestViewFollowsEntriesThatItsOwnerHasMoved(t *testing.T) {
	t.Parallel()
	for name, walk := range viewWalks {
		for _, moveAt := range []int{0, 1} { // before the walk, and in it
			view, move := viewedOwner(t)
			steps := 0
			step := func() {
				steps++
				if steps == moveAt+1 {
					move()
				}
			}
			step()
			if n, err := walk(t, view, step); n != viewKeys || err != nil || view.Stats().Damaged > 0 {
				t.Errorf("%s gave %d entries of %d, %v; %d count as damaged", name, n, viewKeys, err, view.Stats().Damaged)
			}
		}
	}
	view, move := viewedOwner(t)
	move()
	keys, entries := 0, 0
	for range view.Keys("") {
		keys++
	}
	for range view.Entries("") {
		entries++
	}
	if keys != viewKeys || entries != viewKeys {
		t.Errorf("%d keys and %d entries of %d", keys, entries, viewKeys)
	}
}

func TestViewThatCannotKeepUpSaysSo(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"Walk", "WalkInfos"} {
		view, move := viewedOwner(t)
		steps := 0
		n, err := viewWalks[name](t, view, func() {
			steps++
			if steps%50 == 0 && steps <= 1000 {
				move()
			}
		})
		if n != viewKeys && !errors.Is(err, ErrIncomplete) {
			t.Errorf("%s gave %d entries of %d, %v", name, n, viewKeys, err)
		}
	}
}

func TestOvertakenViewIsIncompleteAndNotDamaged(t *testing.T) {
	t.Parallel()
	view, move := viewedOwner(t)
	check(t, view)
	move()
	if faults, err := view.Check(); len(faults) > 0 || !errors.Is(err, ErrIncomplete) {
		t.Errorf("Check gave %v, %v", faults, err)
	}
	n := 0
	if _, err := view.Scan(0, 2*viewKeys, func(Info) { n++ }); n < viewKeys && !errors.Is(err, ErrIncomplete) {
		t.Errorf("Scan gave %d keys of %d, %v", n, viewKeys, err)
	}
}

func TestViewCountsTheDamageThatItMeetsWhileFollowingItsOwner(t *testing.T) {
	t.Parallel()
	for _, victim := range []int{7, 499} { // a small value, and one in chunks
		view, move := viewOf(t, openUnchecked(t, scratchDir(t), viewedOptions))
		move()
		files, err := filepath.Glob(filepath.Join(view.Dir(), "*"))
		must(t, err)
		for _, name := range files {
			data, _ := os.ReadFile(name) // a lock file may refuse
			for at, n := 0, 0; n >= 0; at += n + 1 {
				n = bytes.Index(data[at:], append([]byte(keyOf(victim)), valueOf(victim, 100)[:8]...))
				if n >= 0 {
					f, err := os.OpenFile(name, os.O_WRONLY, 0)
					must(t, err)
					must(t, errors.Join(errOnly(f.WriteAt([]byte{^data[at+n]}, int64(at+n))), f.Close()))
				}
			}
		}
		if n, err := viewWalks["Walk"](t, view, func() {}); n != viewKeys-1 || err != nil || view.Stats().Damaged == 0 {
			t.Errorf("Walk gave %d entries of %d and %v, and %d count as damaged", n, viewKeys, err, view.Stats().Damaged)
		}
	}
}

// Without its folder a view has no newer one to go on in.
func TestExportThatIsShortFailsAndDoesNotImportAsWhole(t *testing.T) {
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("a folder in use cannot be renamed")
	}
	view, move := viewedOwner(t)
	move()
	must(t, os.Rename(view.Dir(), view.Dir()+".moved"))
	defer func() { must(t, os.Rename(view.Dir()+".moved", view.Dir())) }()
	var export bytes.Buffer
	wantErr(t, errOnly(view.Export(&export)), ErrIncomplete)
	wantErr(t, errOnly(open(t, Options{}).Import(&export)), ErrCorrupt)
}
