package share

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/thermos-cache/thermos/internal/testkit"
)

const (
	workerVariable = "THERMOS_TEST_WORKER"
	taskVariable   = "THERMOS_TEST_TASK"
)

// work is the program of a child. It prints a line for each result, and ends only when it is killed or its parent is.
func work(dir string) {
	go func() { _, _ = io.Copy(io.Discard, os.Stdin); os.Exit(1) }()
	c, err := Open(dir, small)
	task := os.Getenv(taskVariable)
	if err == nil && task == "load" {
		_, err = c.GetOrLoad(context.Background(), "k", func(context.Context) ([]byte, error) { fmt.Println("loading"); select {} })
	}
	for i := 0; err == nil; i++ {
		var sum int64
		if i%2 == 0 {
			sum, err = c.Incr(task, 1)
		} else {
			err = c.Update(task, func(old []byte, found bool) ([]byte, error) {
				sum, _ = strconv.ParseInt(string(old), 10, 64)
				sum++
				return addOne(old, found)
			})
		}
		if errors.Is(err, ErrUnknownOutcome) {
			_, err = fmt.Println("unknown")
		} else if err == nil {
			fmt.Println(sum, c.owns())
			time.Sleep(time.Duration(i%4) * 50 * time.Microsecond)
		}
	}
	fmt.Println("failed:", err)
	select {}
}

type worker struct {
	cmd   *exec.Cmd
	lines *bufio.Scanner
	read  sync.WaitGroup

	owns          atomic.Bool
	done, unknown atomic.Int64
}

func spawn(t *testing.T, dir, task string) *worker {
	self, err := os.Executable()
	must(t, err)
	w := &worker{cmd: exec.Command(self)}
	w.cmd.Env, w.cmd.Stderr = append(os.Environ(), workerVariable+"="+dir, taskVariable+"="+task), os.Stderr
	_, inErr := w.cmd.StdinPipe()
	out, outErr := w.cmd.StdoutPipe()
	must(t, errors.Join(inErr, outErr))
	testkit.Start(t, w.cmd)
	w.lines = bufio.NewScanner(out)
	t.Cleanup(w.kill)
	return w
}

func (w *worker) kill() {
	_ = w.cmd.Process.Kill()
	w.read.Wait()
	_ = w.cmd.Wait()
}

// count checks the worker's own counter: each write adds one, and one in doubt adds one or nothing.
func (w *worker) count(t *testing.T) (last, doubt int64) {
	for w.lines.Scan() {
		var sum int64
		var owns bool
		if w.lines.Text() == "unknown" {
			w.unknown.Add(1)
			doubt++
		} else if _, err := fmt.Sscan(w.lines.Text(), &sum, &owns); err != nil || sum <= last || sum > last+1+doubt {
			t.Errorf("after %d and %d writes in doubt came %q", last, doubt, w.lines.Text())
			last = sum
		} else {
			last, doubt = sum, 0
			w.owns.Store(owns)
			w.done.Add(1)
		}
	}
	return last, doubt + 1 // the write that it was killed in
}

func TestKilledProcessesLoseAndRepeatNoWrite(t *testing.T) {
	dir, rng := testkit.ScratchDir(t), testkit.Seeded(t, 2)
	var ends sync.Map // key to the last sum and the writes in doubt
	var all []*worker
	hire := func() *worker {
		key := strconv.Itoa(len(all))
		w := spawn(t, dir, key)
		w.read.Go(func() {
			last, doubt := w.count(t)
			ends.Store(key, [2]int64{last, doubt})
		})
		all = append(all, w)
		return w
	}
	workers, ownersKilled := []*worker{hire(), hire(), hire(), hire()}, 0
	for ownersKilled < testkit.Rounds(15, 300) && !t.Failed() {
		for _, w := range workers {
			before := w.done.Load()
			eventually(t, "every process goes on", func() bool { return w.done.Load() > before+2 || t.Failed() })
		}
		time.Sleep(time.Duration(rng.IntN(5000)) * time.Microsecond)
		var victims []int // none, one or several, and the owner more often
		for i, w := range workers {
			if owns := w.owns.Load(); rng.IntN(5) == 0 || owns && rng.IntN(3) > 0 {
				if victims = append(victims, i); owns {
					ownersKilled++
				}
			}
		}
		for _, i := range victims {
			workers[i].kill()
			workers[i] = hire()
		}
	}
	var unknown int64
	for _, w := range all {
		w.kill()
		unknown += w.unknown.Load()
	}
	t.Logf("%d owners were killed, and %d writes were in doubt", ownersKilled, unknown)
	c := open(t, dir, small)
	for key, end := range ends.Range {
		last, doubt := end.([2]int64)[0], end.([2]int64)[1]
		if sum, err := c.Incr(key.(string), 0); err != nil || sum < last || sum > last+doubt {
			t.Errorf("counter %s is %d, %v; its process saw %d and had %d writes in doubt", key, sum, err, last, doubt)
		}
	}
}

func TestDeathOfTheLoaderFreesTheKey(t *testing.T) {
	for _, loaderOwns := range []bool{false, true} {
		dir := testkit.ScratchDir(t)
		var callers []*Cache
		if !loaderOwns {
			callers = append(callers, open(t, dir, small))
		}
		loader := spawn(t, dir, "load")
		if loader.lines.Scan(); loader.lines.Text() != "loading" {
			t.Fatal(loader.lines.Text())
		}
		var loads atomic.Int64
		var waits []func() ([]byte, error)
		for _, c := range append(callers, open(t, dir, small), open(t, dir, small)) {
			waits = append(waits, join(t, c, func(context.Context) ([]byte, error) { return fmt.Append(nil, loads.Add(1)), nil }))
		}
		if loads.Load() > 0 {
			t.Fatal("a second load began while the first lived")
		}
		loader.kill()
		for _, wait := range waits {
			wantValue(t, "1")(wait())
		}
	}
}
