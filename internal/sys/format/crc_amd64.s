#include "textflag.h"

// func Extend(sum uint32, b []byte) uint32
TEXT ·Extend(SB), NOSPLIT, $0-36
	MOVQ b_len+16(FP), CX
	CMPQ CX, ·shortBelow(SB)
	JCC  long
	JMP  ·shortExtend(SB)

long:
	JMP ·longExtend(SB)

// func shortExtend(sum uint32, b []byte) uint32
TEXT ·shortExtend(SB), NOSPLIT, $0-36
	MOVQ b_base+8(FP), SI
	MOVQ b_len+16(FP), CX
	MOVL sum+0(FP), AX
	NOTL AX

by32:
	CMPQ   CX, $32
	JCS    by8
	CRC32Q (SI), AX
	CRC32Q 8(SI), AX
	CRC32Q 16(SI), AX
	CRC32Q 24(SI), AX
	ADDQ   $32, SI
	SUBQ   $32, CX
	JMP    by32

by8:
	CMPQ   CX, $8
	JCS    by1
	CRC32Q (SI), AX
	ADDQ   $8, SI
	SUBQ   $8, CX
	JMP    by8

by1:
	TESTQ  CX, CX
	JEQ    done
	CRC32B (SI), AX
	INCQ   SI
	DECQ   CX
	JMP    by1

done:
	NOTL AX
	MOVL AX, ret+32(FP)
	RET
