package mem

import (
	"errors"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"
)

func TestBlockingCallOutlastsACollectionAndReturnsItsError(t *testing.T) {
	open := func(path string) uintptr {
		fd, err := unix.Open(path, unix.O_RDONLY, 0)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = unix.Close(fd) })
		return uintptr(fd)
	}
	dir := t.TempDir()
	holder, waiter := open(dir), open(dir)
	if err := Blocking(unix.SYS_FLOCK, holder, unix.LOCK_EX, 0); err != nil {
		t.Fatal(err)
	}
	if err := Blocking(unix.SYS_FLOCK, waiter, unix.LOCK_EX|unix.LOCK_NB, 0); !errors.Is(err, unix.EWOULDBLOCK) {
		t.Fatalf("a lock that is taken returns %v", err)
	}
	result := make(chan error)
	go func() { result <- Blocking(unix.SYS_FLOCK, waiter, unix.LOCK_EX, 0) }()
	runtime.Gosched()
	runtime.GC()
	if err := errors.Join(Blocking(unix.SYS_FLOCK, holder, unix.LOCK_UN, 0), <-result); err != nil {
		t.Fatal(err)
	}
}
