package main

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// onTerminal returns what the program shows on a pseudo-terminal.
func onTerminal(t *testing.T, env string, args ...string) string {
	t.Helper()
	screen, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Skipf("no pseudo-terminal: %v", err)
	}
	defer screen.Close()
	must(t, unix.IoctlSetPointerInt(int(screen.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetUint32(int(screen.Fd()), unix.TIOCGPTN)
	must(t, err)
	terminal, err := os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	must(t, err)
	cmd := exec.Command(program, args...)
	cmd.Env = append(cmd.Environ(), "TERM=xterm", "NO_COLOR=", env)
	cmd.Stdout, cmd.Stderr = terminal, terminal
	must(t, cmd.Start())
	must(t, terminal.Close())
	shown, _ := io.ReadAll(screen) // it ends with EIO
	_ = cmd.Wait()                 // a failure is on the screen
	return strings.ReplaceAll(string(shown), "\r\n", "\n")
}

func TestATerminalGetsNoRawValue(t *testing.T) {
	t.Parallel()
	dir := holding(t, entry("k", "one\n\ttwo\x1b[2J\r\u009b\u202e\xff"))
	if got, want := onTerminal(t, "TERM=xterm", "get", dir, "k"), "one\n\ttwo"+`\x1b[2J\r\u009b\u202e\xff`+"\n"; got != want {
		t.Errorf("get showed %q, want %q", got, want)
	}
	if got := onTerminal(t, "TERM=xterm", "export", dir, "--binary"); !strings.HasPrefix(got, "thermos: --binary does not write to a terminal") {
		t.Errorf("export --binary showed %q", got)
	}
}

func TestColourIsForTerminalsThatWantIt(t *testing.T) {
	t.Parallel()
	dir := holding(t)
	for env, want := range map[string]bool{"TERM=xterm": true, "NO_COLOR=1": false, "TERM=dumb": false} {
		if got := onTerminal(t, env, "info", dir); strings.Contains(got, "\x1b[") != want || !strings.Contains(got, "closed cleanly") {
			t.Errorf("with %s, info showed %q", env, got)
		}
	}
}
