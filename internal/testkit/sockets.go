package testkit

import (
	"errors"
	"net"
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
