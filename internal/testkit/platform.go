package testkit

import (
	"errors"
	"net"
	"os/exec"
	"runtime"
	"syscall"
	"testing"
)

// NeedUnixSockets skips the test on a Windows that has none, such as Wine.
func NeedUnixSockets(t testing.TB) {
	const familyNotSupported = syscall.Errno(10047) // WSAEAFNOSUPPORT
	if runtime.GOOS != "windows" {
		return
	}
	if _, err := net.Dial("unix", "no such socket"); errors.Is(err, familyNotSupported) {
		t.Skip("this system has no Unix sockets")
	}
}

// Start starts a program that was built for the test's own platform. It skips the test if that is an emulated one.
func Start(t testing.TB, cmd *exec.Cmd) {
	t.Helper()
	err := cmd.Start()
	if errors.Is(err, syscall.ENOEXEC) {
		t.Skip("a test that runs under an emulator cannot start its own kind of program")
	}
	Must(t, err)
}
