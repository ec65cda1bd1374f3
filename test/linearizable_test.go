package test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/thermos-cache/thermos/arena/recovery"
	"github.com/thermos-cache/thermos/arena/segment"

	. "github.com/thermos-cache/thermos"
)

const historyKeys = 200

type historyCall struct {
	method string
	key    int
	value  string
}

// A historyReply holds Get's value, Delete's answer or Incr's sum as text. The
// empty text is a miss, or an Incr of something else than a number.
type historyReply string

// oneKeyModel's state is the key's value. No call stores an empty one.
var oneKeyModel = porcupine.Model{
	Init: func() any { return "" },
	Step: func(state, input, output any) (bool, any) {
		held, call, reply := state.(string), input.(historyCall), string(output.(historyReply))
		switch call.method {
		case "Get":
			return reply == held, held
		case "Set":
			return true, call.value
		case "Delete":
			return reply == strconv.FormatBool(held != ""), ""
		}
		n, err := strconv.Atoi(held)
		if err != nil && held != "" {
			return reply == "", held
		}
		return reply == strconv.Itoa(n+1), reply
	},
}

// randomHistoryCall sends half of the calls to a few keys, so that they overlap.
// The other keys are written seldom enough to be moved.
func randomHistoryCall(rng *rand.Rand, large bool) historyCall {
	call := historyCall{method: []string{"Get", "Get", "Get", "Set", "Set", "Set", "Incr", "Delete"}[rng.IntN(8)]}
	call.key = rng.IntN(historyKeys)
	if rng.IntN(2) == 0 {
		call.key %= 3
	}
	if call.method == "Set" {
		id := rng.IntN(1e9)
		call.value = strconv.Itoa(id)
		size := []int{0, 0, 500, 5 * kib}[rng.IntN(4)]
		if large && rng.IntN(100) == 0 {
			size = 70 * kib // which goes through a writer for large values
		}
		if size > 0 {
			call.value += ":" + string(valueOf(id, size))
		}
	}
	return call
}

func (call historyCall) send(c *Cache) (historyReply, error) {
	switch key := keyOf(call.key); call.method {
	case "Get":
		value, err := c.Get(key)
		if errors.Is(err, ErrNotFound) {
			return "", nil
		}
		return historyReply(value), err
	case "Set":
		return "", c.Set(key, []byte(call.value))
	case "Delete":
		deleted, err := c.Delete(key)
		return historyReply(fmt.Sprint(deleted)), err
	default:
		sum, err := c.Incr(key, 1)
		if errors.Is(err, ErrNotInteger) {
			return "", nil
		}
		return historyReply(fmt.Sprint(sum)), err
	}
}

// A history is the calls of any number of runs, by key.
type history struct {
	order atomic.Int64
	byKey [historyKeys][]porcupine.Operation
}

// record runs clients. They stop when each has made so many calls, and enough says so.
func (h *history) record(t *testing.T, c *Cache, clients, calls int, enough func() bool) {
	made := make([][]porcupine.Operation, clients)
	var wg sync.WaitGroup
	for client, stream := 0, h.order.Load(); client < clients; client++ {
		rng := seeded(t, uint64(stream)+uint64(client))
		wg.Go(func() {
			for n := 0; n < calls || !enough(); n++ {
				call := randomHistoryCall(rng, c.Settings().MaxMemory > mib)
				began := h.order.Add(1)
				reply, err := call.send(c)
				made[client] = append(made[client], porcupine.Operation{
					ClientId: client, Input: call, Call: began, Output: reply, Return: h.order.Add(1),
				})
				if err != nil || n > 10*calls {
					t.Errorf("call %d, a %s, gave %v; %d bytes have moved", n, call.method, err, c.Stats().BytesMoved)
					return
				}
			}
		})
	}
	wg.Wait()
	for _, op := range slices.Concat(made...) {
		key := op.Input.(historyCall).key
		h.byKey[key] = append(h.byKey[key], op)
	}
}

func (h *history) wantLinearizable(t *testing.T) {
	for key, calls := range h.byKey {
		if !porcupine.CheckOperations(oneKeyModel, calls) {
			t.Errorf("the %d calls on key %d are not linearizable", len(calls), key)
		}
	}
}

// keepCompacting goes on until the function that it returns is called.
func keepCompacting(t *testing.T, c *Cache) (stop func()) {
	var stopped atomic.Bool
	var compactor sync.WaitGroup
	compactor.Go(func() {
		for !stopped.Load() {
			if err := c.Compact(); err != nil {
				t.Errorf("Compact: %v", err)
				return
			}
		}
	})
	return func() { stopped.Store(true); compactor.Wait() }
}

func TestHistoriesAreLinearizableWhileEntriesMove(t *testing.T) {
	t.Parallel()
	for _, compacting := range []bool{false, true} {
		t.Run(fmt.Sprint("compacting=", compacting), func(t *testing.T) {
			c, stop := openAt(t, scratchDir(t), Options{MaxMemory: mib, Policy: NoEviction}), func() {}
			if compacting {
				stop = keepCompacting(t, c)
			}
			var h history
			h.record(t, c, 4, rounds(3000, 30000), func() bool { return c.Stats().BytesMoved >= 256*kib })
			stop()
			h.wantLinearizable(t)
		})
	}
}

// hasFurtherWriters reports whether a core's writer other than the first has a log. A segment's byte 54 names its log.
func hasFurtherWriters(files map[string][]byte) bool {
	for name, b := range files {
		if strings.HasSuffix(name, ".seg") && len(b) > 54 && segment.LogID(b[54]).Writer()%64 > 0 {
			return true
		}
	}
	return false
}

// One history goes through all the runs, so what a restart brings back or loses shows too.
func TestHistoriesOfManyWritersAreLinearizableAsTheCoresChange(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	const clients, mostRuns = 12, 200
	dir, cores, several := scratchDir(t), []int{4, 2, 8, 1, 3}, 0
	var h history
	for run := 0; run < max(rounds(5, 40), 5) || several == 0 && run < mostRuns; run++ {
		runtime.GOMAXPROCS(cores[run%len(cores)])
		c, stop := openAt(t, dir, Options{MaxMemory: 128 * mib, Policy: []Policy{NoEviction, AllKeysAdaptive}[run/2%2]}), func() {}
		if run%3 == 1 {
			stop = keepCompacting(t, c)
		}
		h.record(t, c, clients, 500, func() bool { return true })
		stop()
		check(t, c)
		// A view reads the logs as a recovery after a kill would.
		view := openUnchecked(t, dir, Options{ReadOnly: true})
		for key := range historyKeys {
			got, err := view.Get(keyOf(key))
			if want, _ := c.Get(keyOf(key)); err == nil && !bytes.Equal(got, want) {
				t.Errorf("run %d: the logs give an outdated value of key %d", run, key)
			}
		}
		must(t, errors.Join(view.Close(), c.Close()))
		if hasFurtherWriters(readFolder(t, dir)) {
			several++
		}
		if run%2 == 0 { // the next run has only the logs
			must(t, os.RemoveAll(filepath.Join(dir, recovery.CheckpointName)))
		}
	}
	h.wantLinearizable(t)
	if several == 0 {
		t.Error("the cache never had several writers")
	}
}

func TestLinearizabilityModelNoticesAStaleRead(t *testing.T) {
	t.Parallel()
	if porcupine.CheckOperations(oneKeyModel, []porcupine.Operation{
		{Input: historyCall{method: "Set", value: "1"}, Output: historyReply(""), Call: 1, Return: 2},
		{Input: historyCall{method: "Incr"}, Output: historyReply("2"), Call: 3, Return: 4},
		{Input: historyCall{method: "Get"}, Output: historyReply("1"), Call: 5, Return: 6},
	}) {
		t.Error("the model allows it")
	}
}
