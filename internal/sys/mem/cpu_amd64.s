#include "textflag.h"

// func prefetch(addr uintptr)
TEXT ·prefetch(SB), NOSPLIT, $0-8
	MOVQ       addr+0(FP), AX
	PREFETCHT0 (AX)
	RET

// func prefetchSpan(first uintptr, n int)
TEXT ·prefetchSpan(SB), NOSPLIT, $0-16
	MOVQ first+0(FP), AX
	MOVQ n+8(FP), BX
	LEAQ -1(AX)(BX*1), BX

next:
	PREFETCHT0 (AX)
	ADDQ       $64, AX
	CMPQ       AX, BX
	JCS        next
	PREFETCHT0 (BX)
	RET

// The assembler has no name for PREFETCHW (AX).
#define PREFETCHW_AX BYTE $0x0f; BYTE $0x0d; BYTE $0x08

// func prefetchWrite(first, last uintptr)
TEXT ·prefetchWrite(SB), NOSPLIT, $0-16
	MOVQ first+0(FP), AX
	MOVQ last+8(FP), BX
	ANDQ $-64, AX

next:
	PREFETCHW_AX
	ADDQ $64, AX
	CMPQ AX, BX
	JLS  next
	RET

// func PrefetchWrites(pair, second, third uintptr)
TEXT ·PrefetchWrites(SB), NOSPLIT, $0-24
	MOVQ pair+0(FP), AX
	PREFETCHW_AX
	ADDQ $64, AX
	PREFETCHW_AX
	MOVQ second+8(FP), AX
	PREFETCHW_AX
	MOVQ third+16(FP), AX
	PREFETCHW_AX
	RET
