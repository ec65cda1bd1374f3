//go:build !amd64

package format

// Extend returns the CRC-32C of the bytes behind sum, followed by b.
func Extend(sum uint32, b []byte) uint32 { return update(sum, b) }

// Copy copies all of src to dst, which it must not overlap, and extends sum by the bytes
// as they were copied.
func Copy(sum uint32, dst, src []byte) uint32 { return copyThenExtend(sum, dst, src) }

// Stream is Copy for a long src that does not change, and a dst that is not in the processor's cache.
func Stream(sum uint32, dst, src []byte) uint32 { return Copy(sum, dst, src) }
