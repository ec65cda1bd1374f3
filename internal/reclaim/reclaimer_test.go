package reclaim_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/thermos-cache/thermos/arena/need"
	"github.com/thermos-cache/thermos/evict"
	"github.com/thermos-cache/thermos/internal/errs"
	"github.com/thermos-cache/thermos/internal/lookup"
	"github.com/thermos-cache/thermos/internal/reclaim"
	"github.com/thermos-cache/thermos/internal/testkit"
	"github.com/thermos-cache/thermos/internal/write"
	"github.com/thermos-cache/thermos/internal/writetest"
)

const (
	size = 1000                   // bytes of a value
	lap  = writetest.Limit / size // keys that are more than fit
)

var (
	must      = testkit.Must
	permanent write.Terms
)

func TestEachPolicyKeepsToTheLimitAndEvictsOnlyWhatItMay(t *testing.T) {
	for policy := evict.AllKeysAdaptive; policy < evict.NoEviction; policy++ {
		t.Run(fmt.Sprint("policy ", policy), func(t *testing.T) {
			p := writetest.New(t, policy)
			p.Fill(0, lap/4, size, permanent)
			for i := lap / 4; i < 3*lap; i++ {
				p.Fill(i, i+1, size, p.For(1e9+int64(i)))
				if used := p.Budget.UsedMemory(); used > writetest.Limit {
					t.Fatalf("%d bytes are used", used)
				}
			}
			counts, evicted := p.Store.Counts(), p.Store.Counters().Evicted.Load()
			if counts.Live < writetest.Limit*2/3 || int64(counts.Keys)+evicted != 3*lap || p.Present(0, 3*lap) != counts.Keys {
				t.Errorf("%+v after %d evictions", counts, evicted)
			}
			if kept := p.Present(0, lap/4); !policy.AllKeys() && kept != lap/4 {
				t.Errorf("%d keys without a deadline are left of %d", kept, lap/4)
			}
		})
	}
}

func TestKeysThatAreReadOutlastThoseThatAreNot(t *testing.T) {
	for _, policy := range []evict.Policy{evict.AllKeysAdaptive, evict.AllKeysLRU, evict.AllKeysLFU} {
		const hot = 100
		p := writetest.New(t, policy)
		for i := range 3 * lap {
			p.Fill(i, i+1, size, permanent)
			p.Get(testkit.KeyOf(i%hot), lookup.Counted)
		}
		if read, unread := p.Present(0, hot), p.Present(hot, 2*hot); read < hot*9/10 || unread > hot/2 {
			t.Errorf("%v: %d keys that were read are left, and %d of the others", policy, read, unread)
		}
	}
}

func TestCleanerMakesRoomFromDeadBytesWithoutEvicting(t *testing.T) {
	for _, policy := range []evict.Policy{evict.AllKeysAdaptive, evict.AllKeysLRU, evict.NoEviction} {
		p, rng := writetest.New(t, policy), testkit.Seeded(t, uint64(policy))
		large := testkit.ValueOf(0, 100<<10)
		must(t, p.Set("large", large, permanent))
		p.Fill(0, lap/3, size, permanent)
		for range 3 * lap {
			i := rng.IntN(lap / 6)
			p.Fill(i, i+1, size, permanent)
		}
		p.Want("large", large)
		for i := range lap / 3 {
			p.Want(testkit.KeyOf(i), testkit.ValueOf(i, size))
		}
		if p.Store.Counters().Moved.Load() == 0 {
			t.Errorf("%v: nothing was moved", policy)
		}
	}
}

func TestFullStoreRefusesAWriteUntilADeleteOrADeadlineMakesRoom(t *testing.T) {
	p := writetest.New(t, evict.NoEviction)
	p.Fill(0, 100, size, p.For(1000))
	keys := 100
	for p.Set(testkit.KeyOf(keys), testkit.ValueOf(keys, size), permanent) == nil {
		keys++
	}
	testkit.WantErr(t, p.Set(testkit.KeyOf(keys), testkit.ValueOf(keys, size), permanent), errs.ErrFull)
	if p.Present(0, keys) != keys || keys < lap*2/3 {
		t.Fatalf("%d keys of %d are there", p.Present(0, keys), keys)
	}
	testkit.WantAnswer(t, true)(p.Driver.Delete(t.Context(), testkit.KeyOf(keys-1), nil))
	p.Fill(keys, keys+1, size, permanent)
	p.Clock.Advance(time.Hour)
	p.Fill(keys+1, keys+90, size, permanent)
}

func TestExpiryRemovesJustTheEntriesThatAreDue(t *testing.T) {
	p, rng := writetest.New(t, evict.AllKeysLRU), testkit.Seeded(t, 0)
	due := 0
	for i := range 1000 {
		half := rng.Int64N(2)
		p.Fill(i, i+1, 10, p.For(1+half*1000+rng.Int64N(999)))
		due += int(1 - half)
	}
	p.Clock.Advance(time.Second)
	for more := true; more; {
		must(t, p.Driver.Background(t.Context(), func(w *reclaim.Worker) (n need.Need, _ error) {
			more, n = p.Room.Expire(w)
			return n, nil
		}))
	}
	if c := p.Store.Counts(); c.Keys != 1000-due || c.Deadlines != c.Keys || p.Present(0, 1000) != c.Keys {
		t.Errorf("%+v, and %d were due", c, due)
	}
}

func TestCompactionLeavesNoDeadBytesAndTheDiskIsGivenBack(t *testing.T) {
	p := writetest.New(t, evict.AllKeysLRU)
	p.Fill(0, lap/2, size, permanent)
	for i := range lap / 2 {
		if i%10 != 0 {
			testkit.WantAnswer(t, true)(p.Driver.Delete(t.Context(), testkit.KeyOf(i), nil))
		}
	}
	before := p.Store.Counts()
	must(t, p.Driver.Background(t.Context(), p.Room.NewCompaction().Step))
	must(t, p.Driver.Background(t.Context(), p.Room.GiveBack))
	u := p.Store.Arena().Logs.Usage()
	if p.Store.Counts() != before || p.Present(0, lap/2) != before.Keys || u.TotalSpan() > before.Live*101/100 || u.Bytes > 3*before.Live {
		t.Errorf("%+v, in %+v", p.Store.Counts(), u)
	}
}
