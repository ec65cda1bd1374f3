package format

import (
	"github.com/klauspost/cpuid/v2"
	"golang.org/x/sys/cpu"
)

// A long checksum is computed by folding with carry-less multiplication (Gopal and others,
// "Fast CRC Computation for Generic Polynomials Using PCLMULQDQ Instruction", Intel 2009).
// The bytes pass through vector registers for that, so a copy costs only the stores.

// foldBlock is the bytes that the functions below take at a step.
const foldBlock = 256

// A vector is the widest register that the processor can fold.
type vector uint8

const (
	noVector vector = iota
	vector256
	vector512
)

var widest = widestVector()

func widestVector() vector {
	switch {
	case !cpu.X86.HasAVX2 || !cpu.X86.HasSSE42 || !cpuid.CPU.Has(cpuid.VPCLMULQDQ):
		return noVector
	case cpu.X86.HasAVX512F:
		return vector512
	}
	return vector256
}

// foldFactors carry the two halves of 16 bytes forward by 256, 128, 64, 32 and 16 bytes.
//
//nolint:unused // the assembly reads them
var foldFactors = func() (factors [5][2]uint64) {
	for i := range factors {
		bits := 8 * foldBlock >> i
		factors[i] = [2]uint64{powerOfX(bits + 31), powerOfX(bits - 33)}
	}
	return factors
}()

// powerOfX returns x^n modulo the checksum's polynomial, with the lowest power in the highest bit.
//
//nolint:unused // foldFactors does
func powerOfX(n int) uint64 {
	power := uint32(1) << 31
	for range n {
		power = power>>1 ^ power&1*polynomial
	}
	return uint64(power)
}

// Each of these extends sum by src, which is one or more whole blocks. Those that copy it
// need as many bytes at dst, and those that stream it need dst to begin a cache line.

//go:noescape
func fold512(sum uint32, dst *byte, src []byte) uint32

//go:noescape
func foldCopy512(sum uint32, dst *byte, src []byte) uint32

//go:noescape
func foldStream512(sum uint32, dst *byte, src []byte) uint32

//go:noescape
func foldCopy256(sum uint32, dst *byte, src []byte) uint32

//go:noescape
func foldStream256(sum uint32, dst *byte, src []byte) uint32
