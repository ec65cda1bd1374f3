package write_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math"
	"syscall"
	"testing"
	"testing/iotest"
	"time"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/evict"
	"github.com/thermos-cache/thermos/internal/entry"
	"github.com/thermos-cache/thermos/internal/errs"
	"github.com/thermos-cache/thermos/internal/reclaim"
	"github.com/thermos-cache/thermos/internal/storetest"
	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/internal/testkit"
	"github.com/thermos-cache/thermos/internal/write"
	"github.com/thermos-cache/thermos/internal/writetest"
)

var must = testkit.Must

func TestWritesAgreeWithAMapAndTouchNoFileUnderTheWriter(t *testing.T) {
	p, rng := writetest.New(t, evict.NoEviction), testkit.Seeded(t, 0)
	p.Disk.On(func(c storetest.Call) error {
		w := p.Store.Writer(0)
		if !w.TryLock() {
			t.Errorf("the call %+v is made under the writer", c)
			return nil
		}
		w.Unlock()
		return nil
	})
	model := map[string][]byte{}
	for i := range testkit.Rounds(3000, 100_000) {
		key := [...]func(int) string{testkit.KeyOf, testkit.KeyOf, testkit.LongKeyOf}[rng.IntN(3)](rng.IntN(20))
		terms := write.Terms{IfAbsent: rng.IntN(8) == 0}
		terms.IfPresent = !terms.IfAbsent && rng.IntN(8) == 0
		value := testkit.ValueOf(i, rng.IntN(20<<10)>>rng.IntN(10))
		switch old := model[key]; {
		case rng.IntN(10) == 0:
			p.Store.Arena().Pager.Lose()
		case rng.IntN(5) == 0:
			testkit.WantAnswer(t, old != nil)(p.Driver.Delete(t.Context(), key, nil))
			delete(model, key)
		case terms.IfAbsent && old != nil:
			testkit.WantErr(t, p.Set(key, value, terms), errs.ErrExists)
		case terms.IfPresent && old == nil:
			testkit.WantErr(t, p.Set(key, value, terms), errs.ErrNotFound)
		default:
			must(t, p.Set(key, value, terms))
			model[key] = value
		}
		p.Want(key, model[key])
	}
	if c := p.Store.Counters(); p.Store.Counts().Keys != len(model) || c.Written.Load() < writetest.Limit/4 {
		t.Errorf("%d keys after %d bytes, want %d", p.Store.Counts().Keys, c.Written.Load(), len(model))
	}
}

func TestDriverMeetsEachNeedAndTriesAgainUntilAnErrorOrTheEndOfTheContext(t *testing.T) {
	p := writetest.New(t, evict.AllKeysLRU)
	p.Fill(0, 1, 100, write.Terms{})
	p.Disk.Take()
	needs, failure := []need.Need{need.Turn{}, p.Store.Arena().Syncer.Need()}, errors.New("failure")
	testkit.WantErr(t, p.Driver.Run(t.Context(), 0, func(*reclaim.Worker) (n need.Need, _ error) {
		if len(needs) == 0 {
			return nil, failure
		}
		n, needs = needs[0], needs[1:]
		return n, nil
	}), failure)
	if len(p.Disk.Take(disk.OpSync)) == 0 {
		t.Error("there was no sync")
	}
	ctx, cancel := context.WithCancel(t.Context())
	testkit.WantErr(t, p.Driver.Run(ctx, 0, func(*reclaim.Worker) (need.Need, error) {
		cancel()
		return need.Turn{}, nil
	}), context.Canceled)
}

func TestWriteThatFailsLeavesItsKeyAndNoChunks(t *testing.T) {
	p, large := writetest.New(t, evict.AllKeysLRU), testkit.ValueOf(1, 200<<10)
	must(t, p.Set("k", []byte("old"), write.Terms{}))
	before := p.Store.Counts()
	p.Disk.Fail(disk.OpCreate, syscall.EIO)
	testkit.WantErr(t, p.Set("k", large, write.Terms{}), syscall.EIO)
	p.Disk.On(nil)
	source := io.MultiReader(bytes.NewReader(large), iotest.ErrReader(io.ErrClosedPipe))
	_, err := p.Driver.SetFrom(t.Context(), "k", source, entry.TypeBytes, write.Terms{})
	testkit.WantErr(t, err, io.ErrClosedPipe)
	for p.Store.Dropping() {
		must(t, p.Driver.Run(t.Context(), 0, func(w *reclaim.Worker) (need.Need, error) { return w.DropQueued(), nil }))
	}
	p.Want("k", []byte("old"))
	if after := p.Store.Counts(); after != before {
		t.Errorf("the counts are %+v, want %+v", after, before)
	}
}

func TestWatchFailsAWriteAfterAnyOther(t *testing.T) {
	p := writetest.New(t, evict.AllKeysLRU)
	w, err := p.Driver.Watch("k", false)
	must(t, err)
	defer w.Close()
	must(t, p.Set("other", nil, write.Terms{}))
	must(t, p.Set("k", []byte("first"), write.Terms{Unchanged: w}))
	testkit.WantErr(t, p.Set("k", []byte("second"), write.Terms{Unchanged: w, IfAbsent: true}), errs.ErrChanged)
	_, err = p.Driver.Delete(t.Context(), "k", w)
	testkit.WantErr(t, err, errs.ErrChanged)
	p.Want("k", []byte("first"))
}

func TestDeadlineIsKeptByIncrAndOnRequest(t *testing.T) {
	p := writetest.New(t, evict.AllKeysLRU)
	must(t, p.Set("k", []byte("0"), p.For(1000)))
	must(t, p.Set("k", []byte("40"), write.Terms{KeepDeadline: true}))
	if sum, err := p.Driver.Incr("k", 2, 0); sum != 42 || err != nil {
		t.Errorf("Incr returned %d, %v", sum, err)
	}
	if _, err := p.Driver.Incr("k", math.MaxInt64, 0); err == nil {
		t.Error("an overflow is no error")
	}
	p.Want("k", []byte("42"))
	p.Clock.Advance(2 * time.Second)
	must(t, p.Set("k", []byte("new"), write.Terms{IfAbsent: true}))
}

func TestSetManyPassesOverAFailedConditionAndStopsAtAnError(t *testing.T) {
	p := writetest.New(t, evict.AllKeysLRU)
	items := []write.Item{
		{Key: "a", Value: []byte("1")},
		{Key: "a", Value: []byte("2"), Terms: write.Terms{IfAbsent: true}},
		{Key: "b", Value: make([]byte, writetest.Limit)},
		{Key: "c", Value: []byte("3")},
	}
	done, err := p.Driver.SetMany(t.Context(), len(items), func(i int) write.Item { return items[i] })
	if done != 2 || !errors.Is(err, errs.ErrTooLarge) {
		t.Errorf("SetMany returned %d, %v", done, err)
	}
	p.Want("a", []byte("1"))
	p.Want("c", nil)
}

func TestHaltLastsUntilResumeAndClosingForEver(t *testing.T) {
	p := writetest.New(t, evict.AllKeysLRU)
	p.Driver.Halt(errs.ErrFolderLost)
	testkit.WantErr(t, p.Set("k", nil, write.Terms{}), errs.ErrFolderLost)
	p.Driver.Resume()
	p.Want("k", nil)
	must(t, p.Set("k", nil, write.Terms{}))
	p.Driver.Halt(errs.ErrFolderLost)
	p.Driver.Halt(errs.ErrClosed)
	p.Driver.Resume()
	testkit.WantErr(t, p.Set("k", nil, write.Terms{}), errs.ErrClosed)
}
