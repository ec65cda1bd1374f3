package mem

import (
	"fmt"
	"math"

	"github.com/edsrzf/mmap-go"
)

// HugePage is the size in bytes of a transparent huge page.
const HugePage = 2 << 20

// A Region is zeroed memory outside the Go heap, private to the process.
type Region struct {
	mapping mmap.MMap
	bytes   []byte
}

// Alloc maps size bytes. With huge, they are aligned for huge pages and ask for them.
func Alloc(size int64, huge bool) (*Region, error) { return AllocWithSlack(size, 0, huge) }

// AllocWithSlack is Alloc with more bytes after those, which are not expected to be
// touched and take no memory until they are.
func AllocWithSlack(size, slack int64, huge bool) (*Region, error) {
	if size+slack > math.MaxInt-HugePage {
		return nil, fmt.Errorf("thermos: %d bytes do not fit this platform's address space", size)
	}
	length := int(size + slack)
	if huge {
		length += HugePage
	}
	m, err := mmap.MapRegion(nil, length, privateAccess, mmap.ANON, 0)
	if err != nil {
		return nil, fmt.Errorf("thermos: mapping %d bytes of memory: %w", size, err)
	}
	r := &Region{mapping: m, bytes: m[:size+slack]}
	if huge {
		r.bytes = m[-Address(&m[0])%HugePage:][:size+slack]
		AdviseHuge(r.bytes[:size])
	}
	return r, nil
}

// Bytes returns the memory, which is valid until Free.
func (r *Region) Bytes() []byte { return r.bytes }

// Discard gives the pages of Bytes()[from:to] back to the system. They stay
// mapped, and what they read as afterwards is undefined. from is a multiple of
// the page size.
func (r *Region) Discard(from, to int) {
	if from < to {
		discard(r.bytes[from:to])
	}
}

// Free unmaps the region.
func (r *Region) Free() {
	_ = r.mapping.Unmap() // fails only for an address that was never mapped
}

// Fault returns the address behind a recovered panic, if a memory fault caused it.
func Fault(recovered any) (addr uintptr, ok bool) {
	f, ok := recovered.(interface{ Addr() uintptr })
	if !ok {
		return 0, false
	}
	return f.Addr(), true
}
