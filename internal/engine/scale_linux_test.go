package engine_test

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"math/bits"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/budget"
)

var soakFlag = flag.Duration("soak", 10*time.Minute, "how long the soak test runs")

func onRequest(t *testing.T) {
	if !*longFlag || bits.UintSize == 32 {
		t.Skip("only with -long, on 64 bits")
	}
}

// rss returns a line of /proc/self/status, such as RssAnon, in bytes.
func rss(t *testing.T, field string) (n int64) {
	status, err := os.ReadFile("/proc/self/status")
	must(t, err)
	_, rest, _ := strings.Cut(string(status), field+":")
	_, err = fmt.Sscan(rest, &n)
	must(t, err)
	return n * kib
}

func liveHeap() int64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc)
}

func TestScaleTenMillionEntries(t *testing.T) {
	onRequest(t)
	for _, n := range []int{1_000_000, 10_000_000} {
		heap, start := liveHeap(), time.Now()
		lap := func() time.Duration {
			defer func() { start = time.Now() }()
			return time.Since(start) / time.Duration(n)
		}
		c := openUnchecked(t, t.TempDir(), Options{MaxMemory: budget.MaxMappable * (bits.UintSize / 16), SyncInterval: thermos.Off})
		fill(t, c, 0, n, 128)
		set := lap()
		c.Kill()
		lap()
		c = openUnchecked(t, c.Dir(), Options{})
		recovered := lap()
		for i := range n {
			wantValue(t, c, keyOf(i), valueOf(i, 128))
		}
		got := lap()
		must(t, c.Close())
		lap()
		c = openAt(t, c.Dir(), Options{})
		opened := lap()
		must(t, c.Store.PrepareAll()) // or the garbage of loading the checkpoint would count as live
		s, grown := c.Stats(), liveHeap()-heap
		overhead := (s.LiveBytes+s.IndexBytes)/int64(n) - 144
		t.Logf("%d entries, for each: set %v, get %v, open after a kill %v, after Close %v, %d bytes of overhead; heap +%d KiB in all",
			n, set, got, recovered, opened, overhead, grown/kib)
		if s.Entries != int64(n) || overhead > 40 || grown > 2*mib {
			t.Errorf("%+v", s)
		}
	}
}

const (
	confinedEnv = "THERMOS_TEST_CGROUP"
	confinedRAM = 128 * mib
)

func TestScaleFourTimesItsMemory(t *testing.T) {
	onRequest(t)
	if os.Getenv(confinedEnv) != "" {
		useFourTimesItsMemory(t)
		return
	}
	name := "thermos-test-" + strconv.Itoa(os.Getpid())
	group, limit := filepath.Join("/sys/fs/cgroup", name), "memory.max"
	if _, err := os.Stat("/sys/fs/cgroup/memory"); err == nil {
		group, limit = filepath.Join("/sys/fs/cgroup/memory", name), "memory.limit_in_bytes"
	}
	if err := os.Mkdir(group, 0o755); err != nil {
		t.Skipf("cannot create a memory cgroup: %v", err)
	}
	defer func() { _ = os.Remove(group) }()
	must(t, os.WriteFile(filepath.Join(group, limit), []byte(strconv.Itoa(confinedRAM)), 0))
	child := exec.Command("sh", "-c", `echo $$ >"$1/cgroup.procs" && exec "$0" -long -test.v -test.run "^$2$"`, os.Args[0], group, t.Name())
	child.Env = append(os.Environ(), confinedEnv+"=1")
	output, err := child.CombinedOutput()
	t.Logf("%s", output)
	must(t, err)
}

func useFourTimesItsMemory(t *testing.T) {
	const limit, entries = 4 * confinedRAM, 4 * confinedRAM / kib * 3 / 2
	c, rng := open(t, Options{MaxMemory: limit}), seeded(t, 0)
	fill(t, c, 0, entries, kib)
	must(t, c.Set("largest", valueOf(0, confinedRAM/8)))
	c.Kill()
	c = openAt(t, c.Dir(), Options{})
	for range 50_000 {
		i := rng.IntN(entries)
		if got, err := c.Get(keyOf(i)); !errors.Is(err, thermos.ErrNotFound) && !bytes.Equal(got, valueOf(i, kib)) {
			t.Fatalf("key %d: %v", i, err)
		}
	}
	s := c.Stats()
	t.Logf("%d entries, %d MiB live, %d hits; RssAnon %d MiB", s.Entries, s.LiveBytes/mib, s.Hits, rss(t, "RssAnon")/mib)
	if s.LiveBytes < limit*9/10 || s.Hits < 25_000 {
		t.Errorf("%+v", s)
	}
}

func TestSoak(t *testing.T) {
	onRequest(t)
	c := open(t, Options{MaxMemory: 64 * mib, CompressAbove: 4 * kib, OnRemoval: func(thermos.Removal) {}})
	var stop atomic.Bool
	var all sync.WaitGroup
	for w := range 4 {
		rng := seeded(t, uint64(w))
		all.Go(func() {
			for !stop.Load() {
				i := rng.IntN(1 + rng.IntN(1_000_000))
				if err := soakStep(c, i, rng.IntN(100)); err != nil && !errors.Is(err, thermos.ErrNotFound) {
					t.Errorf("key %d: %v", i, err)
					return
				}
			}
		})
	}
	const samples = 10
	var heap, resident [samples]int64
	for i := range samples {
		time.Sleep(*soakFlag / samples)
		heap[i], resident[i] = liveHeap()/kib, rss(t, "VmRSS")/kib
	}
	stop.Store(true)
	all.Wait()
	s := c.Stats()
	t.Logf("%d reads, %d writes, %d evicted, %d expired\nheap in KiB: %v\nRSS in KiB: %v", s.Hits+s.Misses, s.Writes, s.Evicted, s.Expired, heap, resident)
	if heap[samples-1] > heap[1]+8*kib || resident[samples-1] > resident[1]+16*kib {
		t.Error("memory grew")
	}
}

func soakStep(c *Cache, i, dice int) (err error) {
	key, want := keyOf(i), valueOf(i, i%500+i%1000/999*50_000)
	switch {
	case dice < 60:
		return c.View(key, func(got []byte) error {
			if !bytes.Equal(got, want) {
				return errors.New("a wrong value")
			}
			return nil
		})
	case dice < 80:
		return c.Set(key, want)
	case dice < 90:
		return c.Set(key, want, thermos.WithTTL(time.Duration(dice-79)*100*time.Millisecond))
	case dice < 95:
		_, err = c.Delete(key)
	case dice < 98:
		_, err = c.Expire(key, time.Second)
	default:
		_, err = c.Incr("count"+key[:12], 1)
	}
	return err
}

// The other tests of a full disk make its errors up. This one needs the right to mount.
func TestScaleRealFullDisk(t *testing.T) {
	onRequest(t)
	volume := t.TempDir()
	if err := syscall.Mount("tmpfs", volume, "tmpfs", 0, "size=24m"); err != nil {
		t.Skipf("cannot mount a small file system: %v", err)
	}
	t.Cleanup(func() { must(t, syscall.Unmount(volume, 0)) })
	ballast := filepath.Join(volume, "ballast")
	must(t, os.WriteFile(ballast, make([]byte, 12*mib), 0o600))
	evicting := openAt(t, filepath.Join(volume, "evicting"), Options{})
	keeping := openAt(t, filepath.Join(volume, "keeping"), Options{Policy: thermos.NoEviction})
	fill(t, keeping, 0, 1000, kib)
	fill(t, evicting, 0, 50_000, kib)
	n := fillUp(t, keeping, kib)
	wantErr(t, keeping.Set("more", valueOf(0, 100*kib)), syscall.ENOSPC)
	evicting = reopen(t, evicting, Options{})
	fill(t, evicting, 50_000, 100_000, kib)
	must(t, os.Remove(ballast))
	fill(t, keeping, n, n+2000, kib)
	t.Logf("the evicting cache holds %d entries, and the other %d", evicting.Len(), keeping.Len())
}
