package mem

import (
	"syscall"
	_ "unsafe" // for go:linkname
)

// A goroutine keeps its processor in a system call until the runtime's monitor takes it away. That
// monitor looks only every 10 ms in a busy program, and must see the call twice. So a call that
// is sure to wait says so, and the other goroutines get the processor at once.

// The runtime keeps these two for packages outside it; see go.dev/issue/67401.

//go:linkname entersyscallblock runtime.entersyscallblock
func entersyscallblock()

//go:linkname exitsyscall runtime.exitsyscall
func exitsyscall()

// Blocking makes a system call that waits for the disk. No argument may point into Go's memory.
func Blocking(trap, a1, a2, a3 uintptr) error {
	if errno := blocking(trap, a1, a2, a3); errno != 0 {
		return errno
	}
	return nil
}

// blocking is safe because the stack cannot grow between its first call and its last, as in syscall.Syscall.
//
//go:nosplit
//go:norace
func blocking(trap, a1, a2, a3 uintptr) syscall.Errno {
	entersyscallblock()
	_, _, errno := syscall.RawSyscall6(trap, a1, a2, a3, 0, 0, 0)
	exitsyscall()
	return errno
}
