package main

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/testkit"
)

// program is the built binary, which the tests run as a user would.
var program string

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "12") // unless the command line says otherwise: many tests only wait
	if err := buildAndTest(m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func buildAndTest(m *testing.M) error {
	dir, err := os.MkdirTemp("", "thermos-cli")
	if err != nil {
		return err
	}
	if program = filepath.Join(dir, "thermos"); runtime.GOOS == "windows" {
		program += ".exe"
	}
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-s -w", "-o", program, ".").CombinedOutput(); err != nil {
		return errors.Join(fmt.Errorf("go build: %w\n%s", err, out), os.RemoveAll(dir))
	}
	m.Run() // its status is the process's when TestMain returns
	return os.RemoveAll(dir)
}

// A result is how a run of the program ended.
type result struct {
	t        *testing.T
	args     []string
	out, err string
	status   int
}

func invoke(t *testing.T, args ...string) result {
	t.Helper()
	return feed(t, nil, args...)
}

func feed(t *testing.T, stdin io.Reader, args ...string) result {
	t.Helper()
	var out, messages strings.Builder
	cmd := exec.Command(program, args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = stdin, &out, &messages
	if err := cmd.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		t.Fatal(err)
	}
	return result{t, args, out.String(), messages.String(), cmd.ProcessState.ExitCode()}
}

// exits asserts the status, and that standard error holds each of the texts.
func (r result) exits(status int, messages ...string) result {
	r.t.Helper()
	if r.status != status {
		r.t.Fatalf("thermos %q exited with %d, want %d\nstdout: %.500s\nstderr: %s", r.args, r.status, status, r.out, r.err)
	}
	for _, want := range messages {
		if !strings.Contains(r.err, want) {
			r.t.Errorf("thermos %q said %q, want %q in it", r.args, r.err, want)
		}
	}
	return r
}

// ok asserts success without a message.
func (r result) ok() result {
	r.t.Helper()
	if r.exits(exitOK); r.err != "" {
		r.t.Errorf("thermos %q said %q, want nothing", r.args, r.err)
	}
	return r
}

func (r result) prints(want string) {
	r.t.Helper()
	if r.out != want {
		r.t.Errorf("thermos %q printed %.500q, want %.500q", r.args, r.out, want)
	}
}

// shows asserts that standard output holds each text, however its columns are padded.
func (r result) shows(texts ...string) {
	r.t.Helper()
	for _, want := range texts {
		if !strings.Contains(strings.Join(strings.Fields(r.out), " "), want) {
			r.t.Errorf("thermos %q printed\n%s\nwant %q in it", r.args, r.out, want)
		}
	}
}

// lists asserts the lines of standard output, in any order.
func (r result) lists(want ...string) {
	r.t.Helper()
	if got := r.lines(); !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		r.t.Errorf("thermos %q listed %q, want %q", r.args, got, want)
	}
}

func (r result) lines() []string {
	return strings.FieldsFunc(r.out, func(char rune) bool { return char == '\n' })
}

// decoded returns each line of standard output as a T.
func decoded[T any](r result) (list []T) {
	r.t.Helper()
	for _, line := range r.lines() {
		var v T
		must(r.t, json.Unmarshal([]byte(line), &v))
		list = append(list, v)
	}
	return list
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func missingDir(t *testing.T) string { return filepath.Join(t.TempDir(), "cache") }

// smallDir is missingDir for a cache of a few MiB that evicts, and so would wait for the disk.
func smallDir(t *testing.T) string { return filepath.Join(testkit.ScratchDir(t), "cache") }

func assertMissing(t *testing.T, dir string) {
	t.Helper()
	if _, err := os.Stat(dir); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("%s was created (Stat: %v)", dir, err)
	}
}

// running returns a cache that the test's process owns until the test ends.
func running(t *testing.T, opts thermos.Options) (*thermos.Cache, string) {
	t.Helper()
	dir := missingDir(t)
	if 0 < opts.MaxMemory && opts.MaxMemory <= 4<<20 {
		dir = smallDir(t)
	}
	cache, err := thermos.Open(dir, opts)
	must(t, err)
	t.Cleanup(func() { must(t, cache.Close()) })
	return cache, dir
}

// holding returns the folder of a closed cache with these entries.
func holding(t *testing.T, entries ...thermos.Entry) string {
	t.Helper()
	cache, dir := running(t, thermos.Options{})
	for _, e := range entries {
		must(t, cache.SetEntry(e))
	}
	must(t, cache.Close())
	return dir
}

func entry(key, value string) thermos.Entry { return thermos.Entry{Key: key, Value: []byte(value)} }

// assertHolds compares a cache with entries, through the library.
func assertHolds(t *testing.T, dir string, want ...thermos.Entry) {
	t.Helper()
	cache, err := thermos.Open(dir, thermos.Options{ReadOnly: true})
	must(t, err)
	defer func() { must(t, cache.Close()) }()
	if keys := slices.Collect(cache.Keys("")); len(keys) != len(want) {
		t.Errorf("the cache has %d keys, want %d: %.20q", len(keys), len(want), keys)
	}
	for _, w := range want {
		got, err := cache.Peek(w.Key)
		if err != nil || string(got.Value) != string(w.Value) || got.Type != w.Type || !got.Deadline.Equal(w.Deadline) {
			t.Errorf("key %.40q is %.40q, %v, %v (error %v), want %.40q, %v, %v",
				w.Key, got.Value, got.Type, got.Deadline, err, w.Value, w.Type, w.Deadline)
		}
	}
	if faults, err := cache.Check(); err != nil || len(faults) > 0 {
		t.Errorf("Check gave %v, %v", faults, err)
	}
}
