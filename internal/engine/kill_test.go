package engine_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/sys/disk"
	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// The child of the kill test is this test binary. Its writers follow seeded scripts,
// and count the writes that have returned in a file that the parent maps too.
const (
	victimEnv   = "THERMOS_TEST_VICTIM"
	killWriters = 2
	writerKeys  = 1500
	sharedKey   = "counter" // all of them increment it
	ledgerName  = "ledger"
)

func TestMain(m *testing.M) {
	if spec := os.Getenv(victimEnv); spec != "" {
		fmt.Fprintln(os.Stderr, runVictim(spec))
		os.Exit(1)
	}
	os.Exit(m.Run())
}

// A ledger is shared between parent and child.
type ledger struct {
	started  atomic.Int64
	returned [killWriters]atomic.Int64
	counted  [killWriters]atomic.Int64              // increments of the shared key that have returned
	evicted  [killWriters * writerKeys]atomic.Int64 // 1 once the listener has heard of it
}

// A scripted is one write. Keys that are kept never get a deadline, and are few enough to fit.
type scripted struct {
	key   int
	value []byte // nil to delete
}

func kept(key int) bool { return key%8 == 0 }

// A child that resizes evicts many keys before its listener hears of them.
func resizes(seed uint64) bool { return seed%2 == 0 }

func script(seed uint64, writer int) func() scripted {
	rng := rand.New(rand.NewPCG(seed, uint64(writer)))
	return func() scripted {
		s := scripted{key: writer*writerKeys + rng.IntN(1+rng.IntN(writerKeys))}
		size := 8 + rng.IntN(1000)
		if !kept(s.key) && rng.IntN(50) == 0 {
			size *= 30
		}
		if rng.IntN(6) > 0 {
			s.value = valueOf(int(rng.Uint32()>>1), size)
		}
		return s
	}
}

func runVictim(spec string) error {
	var seed uint64
	var policy thermos.Policy
	root, rest, _ := strings.Cut(spec, "|")
	if _, err := fmt.Sscanf(rest, "%d %d", &seed, &policy); err != nil {
		return err
	}
	file, err := (&disk.Dir{Path: root}).Map(ledgerName, mib, true)
	if err != nil {
		return err
	}
	book := &mem.View[ledger](file.Bytes())[0]
	scripts := [killWriters]func() scripted{script(seed, 0), script(seed, 1)}
	rng := rand.New(rand.NewPCG(seed, killWriters))
	book.started.Store(1)
	for {
		var limit int64
		if resizes(seed) {
			limit = int64(mib + rng.IntN(2)*mib/4)
		}
		c, err := openCache(filepath.Join(root, "cache"), Options{
			MaxMemory: limit, Policy: policy, SyncInterval: 5 * time.Millisecond, Hz: 200, writers: [...]int{0, 2, 2, 4}[rng.IntN(4)],
			OnRemoval: func(r thermos.Removal) {
				var key int
				if _, err := fmt.Sscanf(r.Key, "key:%d", &key); err == nil && r.Cause == thermos.Evicted {
					book.evicted[key].Store(1)
				}
			},
		})
		if err != nil {
			return err
		}
		var all sync.WaitGroup
		for w, writes := range [killWriters]int{rng.IntN(4000), rng.IntN(4000)} {
			all.Go(func() {
				for range writes {
					victimWrite(c, scripts[w]())
					if book.returned[w].Add(1)%4 == 0 {
						if _, err := c.Incr(sharedKey, 1); err != nil {
							panic(err)
						}
						book.counted[w].Add(1)
					}
				}
			})
		}
		if resizes(seed) {
			err = errors.Join(setLimit(c, 4*mib), setLimit(c, mib))
		}
		all.Wait()
		if err == nil {
			err = c.Close()
		}
		if err != nil {
			return err
		}
	}
}

func victimWrite(c *Cache, s scripted) {
	var err error
	switch {
	case s.value == nil:
		_, err = c.Delete(keyOf(s.key))
	case kept(s.key):
		err = c.Set(keyOf(s.key), s.value)
	default:
		err = c.Set(keyOf(s.key), s.value, thermos.WithTTL(time.Hour))
	}
	if err != nil {
		panic(err)
	}
	c.AwaitListener() // the other writer may be delivering
	_, _ = c.Get(keyOf(s.key ^ 1))
}

func TestKilledProcessLosesNothing(t *testing.T) {
	for _, policy := range []thermos.Policy{thermos.AllKeysAdaptive, thermos.AllKeysLRU, thermos.VolatileLRU} {
		t.Run(policy.String(), func(t *testing.T) {
			t.Parallel()
			killRepeatedly(t, policy, rounds(48, 1000))
		})
	}
}

func killRepeatedly(t *testing.T, policy thermos.Policy, kills int) {
	rng, root := seeded(t, uint64(policy)), scratchDir(t)
	file, err := (&disk.Dir{Path: root}).Create(ledgerName, mib)
	must(t, err)
	defer file.Close()
	book := &mem.View[ledger](file.Bytes())[0]
	dir := filepath.Join(root, "cache")
	must(t, openAt(t, dir, Options{MaxMemory: mib, Policy: policy}).Close())

	want := make([][]byte, killWriters*writerKeys)
	var writes, evictions, unexplained, count int64
	for round := range kills {
		clear(file.Bytes())
		seed := rng.Uint64()
		killVictim(t, fmt.Sprintf("%s|%d %d", root, seed, policy), book, rng)

		inFlight := map[int]scripted{}
		for w := range killWriters {
			next := script(seed, w)
			for range book.returned[w].Load() {
				s := next()
				want[s.key] = s.value
				writes++
			}
			s := next()
			inFlight[s.key] = s
		}
		// Mostly only look, and leave the recovery to the next child, which may be killed in it.
		c := openAt(t, dir, Options{ReadOnly: rng.IntN(4) > 0, manual: true})
		if faults := c.Recovery().Faults; len(faults) > 0 {
			t.Fatalf("kill %d left faults: %v", round, faults)
		}
		before := count + book.counted[0].Load() + book.counted[1].Load()
		count, _ = strconv.ParseInt(string(versionOf(c, sharedKey).value), 10, 64) // 0 if it is missing
		if count > before+killWriters || count < before && policy == thermos.VolatileLRU {
			t.Fatalf("kill %d: the counter is at %d after %d increments", round, count, before)
		}
		for key := range want {
			got := versionOf(c, keyOf(key)).value
			s, writing := inFlight[key]
			switch evicted := book.evicted[key].Load() == 1; {
			case bytes.Equal(got, want[key]) || writing && bytes.Equal(got, s.value):
			case got != nil:
				t.Fatalf("kill %d: key %d has a deleted or overwritten value", round, key)
			case policy == thermos.VolatileLRU && kept(key):
				t.Fatalf("kill %d: key %d is lost, and may not be evicted", round, key)
			case resizes(seed):
			case evicted:
				evictions++
			default:
				unexplained++
			}
			want[key] = got
		}
		check(t, c)
		c.Kill()
	}
	t.Logf("%d kills, %d writes; %d keys missing and known to be evicted, %d evicted as the kill came", kills, writes, evictions, unexplained)
	// The listener had no time for the evictions of the calls under way.
	if evictions == 0 && !testing.Short() || unexplained > evictions/10+100 {
		t.Error("keys are missing that were not evicted")
	}
}

func killVictim(t *testing.T, spec string, book *ledger, rng *rand.Rand) {
	self, err := os.Executable()
	must(t, err)
	var output bytes.Buffer
	child := exec.Command(self)
	child.Env, child.Stderr = append(os.Environ(), victimEnv+"="+spec, fmt.Sprint("GOMAXPROCS=", 1<<rng.IntN(4))), &output
	err = child.Start()
	if errors.Is(err, syscall.ENOEXEC) {
		t.Skip("the test binary runs under an emulator, and cannot start itself")
	}
	must(t, err)
	ended := make(chan struct{})
	go func() { _ = child.Wait(); close(ended) }()
	// The kill comes at a random instant, or at a random instant after some progress.
	progress := int64(rng.IntN(2) * rng.IntN(4000))
	hung := time.After(2 * time.Minute)
	for book.started.Load() == 0 || book.returned[0].Load() < progress {
		select {
		case <-hung:
			if child.Process.Signal(syscall.SIGQUIT) != nil {
				_ = child.Process.Kill()
			}
		case <-ended:
			t.Fatalf("the child ended by itself: %s", &output)
		case <-time.After(200 * time.Microsecond):
		}
	}
	time.Sleep(time.Duration(rng.IntN(8000)) * time.Microsecond)
	_ = child.Process.Kill() // if it has ended, its output says why
	<-ended
	if output.Len() > 0 {
		t.Fatalf("the child failed: %s", &output)
	}
}

// An evicted key has no tombstone, and a Delete of it would write none: only the tail's mark keeps it away.
func TestEvictedKeysStayAwayAfterAKill(t *testing.T) {
	c, keys := open(t, Options{MaxMemory: mib, manual: true}), 0
	for ; c.Stats().Evicted == 0 || !c.MidSegment(); keys++ {
		fill(t, c, keys, keys+1, 200)
		if keys > 100_000 {
			t.Fatal("the cleaner never stops within a segment")
		}
	}
	before := present(c, 0, keys)
	c.Kill()
	if after := present(openAt(t, c.Dir(), Options{manual: true}), 0, keys); after != before {
		t.Errorf("%d keys before the kill, and %d after", before, after)
	}
}
