package fleet_test

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/fleet"
)

const processLease = 300 * time.Millisecond

var (
	nodeDir       = flag.String("node.dir", "", "be a node on this folder, for a test to kill")
	nodeRedis     = flag.String("node.redis", "", "the node's server")
	nodeStaleness = flag.Duration("node.staleness", 0, "the node's MaxStaleness")
)

type request struct{ Op, Key, Value string }

type response struct{ Value, Err string }

// serveAsNode never returns in a process that startProcess started.
func serveAsNode() {
	flag.Parse()
	if *nodeDir == "" {
		return
	}
	ctx := context.Background()
	local, err := thermos.Open(*nodeDir, thermos.Options{MaxMemory: 8 << 20, SyncInterval: *nodeStaleness / 2})
	var n node
	if err == nil {
		client := redis.NewClient(&redis.Options{Addr: *nodeRedis})
		n.Cache, err = fleet.New(ctx, local, client, fleet.Options{MaxStaleness: *nodeStaleness, LeaseTime: processLease, Timeout: patient})
	}
	in, out := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	for r := (request{}); err == nil && in.Decode(&r) == nil; {
		var answer response
		var failure error
		switch r.Op {
		case "read":
			answer.Value, failure = n.read(r.Key)
		case "write":
			failure = n.write(r.Key, r.Value)
		case "load for ever":
			_, failure = n.GetOrLoad(ctx, r.Key, func(context.Context) ([]byte, error) {
				_ = out.Encode(answer)
				select {}
			})
		}
		if failure != nil {
			answer.Err = failure.Error()
		}
		err = out.Encode(answer)
	}
	fmt.Fprintln(os.Stderr, "node:", err)
	os.Exit(1)
}

// A process is a node in a copy of the test's program.
type process struct {
	dir string
	cmd *exec.Cmd

	mu  sync.Mutex
	in  *json.Encoder
	out *json.Decoder
}

func startProcess(t *testing.T, dir, addr string, staleness time.Duration) *process {
	t.Helper()
	self, err := os.Executable()
	must(t, err)
	return startProgram(t, self, dir, addr, staleness)
}

func startProgram(t *testing.T, program, dir, addr string, staleness time.Duration) *process {
	t.Helper()
	cmd := exec.Command(program, "-node.dir", dir, "-node.redis", addr, "-node.staleness", staleness.String())
	cmd.Stderr = os.Stderr
	in, inErr := cmd.StdinPipe()
	out, outErr := cmd.StdoutPipe()
	must(t, errors.Join(inErr, outErr))
	if err := cmd.Start(); errors.Is(err, syscall.ENOEXEC) {
		t.Skip("the test binary runs under an emulator, and cannot start itself")
	} else {
		must(t, err)
	}
	p := &process{dir: dir, cmd: cmd, in: json.NewEncoder(in), out: json.NewDecoder(out)}
	t.Cleanup(func() { p.kill() })
	_, err := p.call(request{Op: "hello"})
	must(t, err)
	return p
}

func (p *process) call(r request) (string, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var answer response
	if err := errors.Join(p.in.Encode(r), p.out.Decode(&answer)); err != nil {
		return "", err
	}
	if answer.Err != "" {
		return "", errors.New(answer.Err)
	}
	return answer.Value, nil
}

func (p *process) read(key string) (string, error) { return p.call(request{Op: "read", Key: key}) }

func (p *process) write(key, value string) error {
	_, err := p.call(request{"write", key, value})
	return err
}

// kill returns the folder.
func (p *process) kill() string {
	_ = p.cmd.Process.Kill()
	_ = p.cmd.Wait()
	return p.dir
}
