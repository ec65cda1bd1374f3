package format

import (
	"golang.org/x/sys/cpu"

	"github.com/thermos-cache/thermos/internal/sys/mem"
)

// shortLimit is the length from which hash/crc32 is quicker, by working on three
// stretches at once. Below it, its dispatch and its branches on alignment cost more
// than the checksum.
const shortLimit = 504

// foldLimit is the most bytes for one call of assembly, which the scheduler cannot interrupt.
const foldLimit = 1 << 20

// shortBelow is the length below which Extend is shortExtend. From there on it is longExtend.
var shortBelow = func() int {
	if cpu.X86.HasSSE42 {
		return foldBlock
	}
	return 0
}()

//go:noescape
func shortExtend(sum uint32, b []byte) uint32

// Extend returns the CRC-32C of the bytes behind sum, followed by b.
//
//go:noescape
func Extend(sum uint32, b []byte) uint32

// Only the assembly uses these, and a linter does not read that.
var _, _ = shortBelow, longExtend

func longExtend(sum uint32, b []byte) uint32 {
	// With narrower vectors, folding is no quicker than hash/crc32.
	for widest == vector512 && len(b) >= foldBlock {
		n := wholeBlocks(b)
		sum, b = fold512(sum, nil, b[:n]), b[n:]
	}
	if len(b) < shortLimit && cpu.X86.HasSSE42 {
		return shortExtend(sum, b)
	}
	return update(sum, b)
}

func wholeBlocks(b []byte) int { return min(len(b), foldLimit) &^ (foldBlock - 1) }

// Copy copies all of src to dst, which it must not overlap, and extends sum by the bytes
// as they were copied.
func Copy(sum uint32, dst, src []byte) uint32 {
	for dst = dst[:len(src)]; widest != noVector && len(src) >= foldBlock; {
		n := wholeBlocks(src)
		if widest == vector512 {
			sum = foldCopy512(sum, &dst[0], src[:n])
		} else {
			sum = foldCopy256(sum, &dst[0], src[:n])
		}
		dst, src = dst[n:], src[n:]
	}
	return copyThenExtend(sum, dst, src)
}

// Stream is Copy for a long src that does not change, and a dst that is not in the
// processor's cache. Its stores pass that by, so dst need not be fetched from memory first.
func Stream(sum uint32, dst, src []byte) uint32 {
	if widest == noVector || len(src) < 2*foldBlock {
		return Copy(sum, dst, src)
	}
	dst = dst[:len(src)]
	head := int(-mem.Address(&dst[0]) % mem.CacheLine)
	// The ends are stored in the usual way, and nothing here waits for their lines.
	if tail := (len(dst) - head) % foldBlock; tail > 0 {
		mem.PrefetchWrite(&dst[len(dst)-tail], tail+mem.CacheLine)
	}
	sum = shortExtend(sum, src[:copy(dst, src[:head])])
	for dst, src = dst[head:], src[head:]; len(src) >= foldBlock; {
		n := wholeBlocks(src)
		if widest == vector512 {
			sum = foldStream512(sum, &dst[0], src[:n])
		} else {
			sum = foldStream256(sum, &dst[0], src[:n])
		}
		dst, src = dst[n:], src[n:]
	}
	return shortExtend(sum, src[:copy(dst, src)])
}
