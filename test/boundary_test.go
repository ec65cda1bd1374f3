package test

import (
	"math/bits"
	"testing"

	. "github.com/thermos-cache/thermos"
)

func TestValueLimitFollowsMaxMemory(t *testing.T) {
	t.Parallel()
	wantErr(t, errOnly(Open(t.TempDir(), Options{MaxMemory: mib - 1})), ErrInvalid)
	c := open(t, Options{MaxMemory: mib})
	wantErr(t, c.Configure(func(s *Settings) { s.MaxMemory-- }), ErrInvalid)
	must(t, c.Configure(func(s *Settings) { s.MaxMemory += 8 }))
	must(t, c.Set("k", valueOf(1, mib/8+1)))
	must(t, c.Configure(func(s *Settings) { s.MaxMemory-- }))
	wantErr(t, c.Set("k", valueOf(2, mib/8+1)), ErrTooLarge)
	wantValue(t, c, "k", valueOf(1, mib/8+1))
}

func TestNoValueIsLargerThan512MiB(t *testing.T) {
	if bits.UintSize == 32 {
		t.Skip("a 32-bit process cannot have so large a cache")
	}
	c := open(t, Options{MaxMemory: 8 << 30})
	must(t, c.Set("k", []byte("old")))
	value := make([]byte, 512*mib+1)
	wantErr(t, c.Set("k", value), ErrTooLarge)
	wantValue(t, c, "k", []byte("old"))
	if *longFlag {
		value = valueOf(1, 512*mib)
		for _, size := range []int{512*mib - 1, 512 * mib} {
			must(t, c.Set("k", value[:size]))
			wantValue(t, c, "k", value[:size])
		}
	}
}

func TestValuesAroundTheLargestRecordLengthComeBackWhole(t *testing.T) {
	t.Parallel()
	c := openAt(t, scratchDir(t), Options{})
	value := valueOf(1, 1<<24+1) // a record has 24 bits for its value's length
	for _, size := range eitherWay(1 << 24) {
		must(t, c.Set("k", value[:size]))
		wantValue(t, c, "k", value[:size])
	}
}

func TestValueThatJustFailsToFitLeavesTheOldOne(t *testing.T) {
	t.Parallel()
	c := openAt(t, scratchDir(t), Options{MaxMemory: mib, Policy: NoEviction})
	must(t, c.Set("k", nil))
	fillUp(t, c, kib)
	for size := 1; size < mib/8; size++ {
		if err := c.Set("k", valueOf(size, size)); err != nil {
			wantErr(t, err, ErrFull)
			wantValue(t, c, "k", valueOf(size-1, size-1))
			return
		}
	}
	t.Error("a full cache took every size")
}
