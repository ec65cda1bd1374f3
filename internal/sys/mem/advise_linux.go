package mem

import (
	"os"
	"slices"

	"github.com/edsrzf/mmap-go"
	"golang.org/x/sys/unix"
)

// Advice changes only speed, so a kernel that refuses it is no error.

const privateAccess = mmap.COPY

// AdviseHuge asks for huge pages, or for large folios if b maps a file.
func AdviseHuge(b []byte) { _ = unix.Madvise(b, unix.MADV_HUGEPAGE) }

// AdviseRandom asks that a fault in b read one page and nothing ahead. Huge folios
// that are in memory are still mapped as such.
func AdviseRandom(b []byte) { _ = unix.Madvise(b, unix.MADV_RANDOM) }

// AdviseSmall is AdviseRandom for memory that AdviseHuge may have been given.
func AdviseSmall(b []byte) {
	_ = unix.Madvise(b, unix.MADV_NOHUGEPAGE)
	AdviseRandom(b)
}

// AdviseNormal undoes AdviseRandom.
func AdviseNormal(b []byte) { _ = unix.Madvise(b, unix.MADV_NORMAL) }

// AdviseNeeded starts reading b from its file. One call reads no more than the
// device's read-ahead, so it asks in steps of the usual least.
func AdviseNeeded(b []byte) {
	for part := range slices.Chunk(b, 128<<10) {
		_ = unix.Madvise(part, unix.MADV_WILLNEED)
	}
}

// Split breaks the large folio at an offset of a mapped file into pages, so that a
// store there sends one page to the disk and not megabytes. Calling a part of a folio
// cold does that, if the folio is clean and no other process has it mapped.
func Split(b []byte, off int) {
	off -= off % os.Getpagesize()
	if off < len(b) {
		page := b[off:min(off+os.Getpagesize(), len(b))]
		_ = unix.Madvise(page, unix.MADV_POPULATE_READ)
		_ = unix.Madvise(page, unix.MADV_COLD)
	}
}

// Populate takes the faults of writing to b ahead of time.
func Populate(b []byte) { _ = unix.Madvise(b, unix.MADV_POPULATE_WRITE) }

func discard(b []byte) { _ = unix.Madvise(b, unix.MADV_DONTNEED) }
