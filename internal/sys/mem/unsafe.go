// Package mem is the memory that Go's heap does not manage: anonymous regions,
// advice to the kernel, faults, and the few things that need assembly.
// Every use of package unsafe in the module is in this file, but for link names in proc.go and
// blocking_linux.go, and a system call in resident_linux.go.
package mem

import (
	"encoding/binary"
	"sync/atomic"
	"unsafe"
)

// CacheLine is the size in bytes that shared data is padded and aligned to.
const CacheLine = 64

// View returns b as a slice of T.
//
// It is safe as long as b is part of a mapping, which is page-aligned and which
// the collector neither moves nor scans, and T holds no pointers.
func View[T any](b []byte) []T {
	var one T
	return unsafe.Slice((*T)(unsafe.Pointer(unsafe.SliceData(b))), len(b)/int(unsafe.Sizeof(one)))
}

// String returns b as a string without a copy. It is safe as long as the caller
// only hashes, compares or copies the string, and does not keep it.
func String(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// Bytes returns s as a slice without a copy. It is safe as long as nobody writes to it.
func Bytes(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) }

// Address gives where p points, as a number that never turns back into a pointer.
func Address[T any](p *T) uintptr { return uintptr(unsafe.Pointer(p)) }

// Contains reports whether addr lies inside b.
func Contains(b []byte, addr uintptr) bool {
	return addr-Address(unsafe.SliceData(b)) < uintptr(len(b))
}

// Prefetch starts loading the cache line at p. It is a hint: it cannot fault.
func Prefetch[T any](p *T) { prefetch(Address(p)) }

// PrefetchSpan starts loading the n bytes that begin at p, all at once.
func PrefetchSpan[T any](p *T, n int) { prefetchSpan(Address(p), n) }

// PrefetchIn is PrefetchSpan for an offset of b, which may be out of its bounds.
func PrefetchIn(b []byte, off, n int) {
	prefetchSpan(uintptr(unsafe.Pointer(unsafe.SliceData(b)))+uintptr(off), n)
}

// PrefetchWrite is PrefetchSpan for bytes that are about to be written, and that
// another core may have written last.
func PrefetchWrite[T any](p *T, n int) { prefetchWrite(Address(p), Address(p)+uintptr(n)-1) }

// Borrow gives b in a way that escape analysis cannot follow. It is safe as long
// as the result is only passed to a function that keeps nothing. Both
// variables are slices on the stack, so the collector and a moving stack see the pointer.
func Borrow(b []byte) []byte {
	var borrowed []byte
	*(*[3]uintptr)(unsafe.Pointer(&borrowed)) = *(*[3]uintptr)(unsafe.Pointer(&b))
	return borrowed
}

// SwapBytes atomically replaces the little-endian word at the start of b, which is
// mapped and aligned, if it is old.
func SwapBytes(b []byte, old, next uint64) {
	native := func(word uint64) uint64 {
		var bytes [8]byte
		binary.LittleEndian.PutUint64(bytes[:], word)
		return binary.NativeEndian.Uint64(bytes[:])
	}
	View[atomic.Uint64](b)[0].CompareAndSwap(native(old), native(next))
}

// WordSize is the bytes of a pointer.
const WordSize = unsafe.Sizeof(uintptr(0))

// TouchSize is the bytes that Touch needs.
const TouchSize = 4

// Touch stores to the start of b, which is mapped and aligned, without changing it. It is
// atomic, so it undoes no store that is made meanwhile.
func Touch(b []byte) { View[atomic.Uint32](b)[0].Add(0) }

// PrefetchAddress is [Prefetch] for an address at which there need be nothing.
func PrefetchAddress(addr uintptr) { prefetch(addr) }
