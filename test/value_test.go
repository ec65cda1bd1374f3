package test

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	. "github.com/thermos-cache/thermos"
)

// proseOf returns n bytes that compress well and that follow from id.
func proseOf(id, n int) []byte {
	line := fmt.Appendf(nil, "line of value %d\n", id)
	return bytes.Repeat(line, n/len(line)+1)[:n]
}

func wantStoredAs(t testing.TB, c *Cache, key string, want Encoding) Info {
	t.Helper()
	info, err := c.Inspect(key)
	if err != nil || info.Encoding != want || Encoding(info.Header>>24&15) != want {
		t.Fatalf("key %.40q is stored as %v with header %#x, %v; want %v", key, info.Encoding, info.Header, err, want)
	}
	return info
}

func TestCompressionIsKeptOnlyAboveTheThresholdAndWhereItSaves(t *testing.T) {
	t.Parallel()
	const threshold = 500
	c := open(t, Options{CompressAbove: threshold})
	for _, tc := range []struct {
		value []byte
		want  Encoding
	}{
		{proseOf(1, threshold-1), EncodingRaw},
		{proseOf(1, threshold), EncodingRaw},
		{proseOf(1, threshold+1), EncodingS2},
		{proseOf(1, mib), EncodingS2},
		{valueOf(1, 10*kib), EncodingRaw},
		{slices.Concat(valueOf(1, 200*kib), proseOf(1, 200*kib)), EncodingS2},
	} {
		must(t, c.Set("k", tc.value))
		wantValue(t, c, "k", tc.value)
		info := wantStoredAs(t, c, "k", tc.want)
		if info.Size != int64(len(tc.value)) || (info.Stored < info.Size) != (tc.want == EncodingS2) {
			t.Errorf("a value of %d bytes has size %d and takes %d", len(tc.value), info.Size, info.Stored)
		}
	}
}

func TestValuesStayReadableWhenCompressionChanges(t *testing.T) {
	t.Parallel()
	c := open(t, Options{})
	encodings := []Encoding{EncodingRaw, EncodingS2, EncodingRaw}
	for i, next := range []int{100, 0, 1} {
		must(t, c.Set(keyOf(i), proseOf(i, 10*kib)))
		c = reopen(t, c, Options{CompressAbove: next})
		for j := range i + 1 {
			wantValue(t, c, keyOf(j), proseOf(j, 10*kib))
			wantStoredAs(t, c, keyOf(j), encodings[j])
		}
	}
}

func TestEveryReadUnpacksACompressedValue(t *testing.T) {
	t.Parallel()
	c, want := open(t, Options{CompressAbove: 1}), proseOf(1, 20*kib)
	must(t, c.Set("k", want))
	got := map[string][]byte{"GetMany": gatherMany(t, c, "k")[0], "Entries": slices.Collect(c.Entries(""))[0].Value}
	appended, err := c.AppendGet([]byte("head"), "k")
	must(t, err)
	got["AppendGet"] = bytes.TrimPrefix(appended, []byte("head"))
	entry, err := c.Peek("k")
	must(t, err)
	got["Peek"] = entry.Value
	got["GetOrLoad"], err = c.GetOrLoad(t.Context(), "k", loadText("loaded"))
	must(t, err)
	must(t, c.Update("k", func(old []byte, _ bool) ([]byte, error) { got["Update"] = old; return old, nil }))
	for name, value := range got {
		if !bytes.Equal(value, want) {
			t.Errorf("%s gave %d other bytes", name, len(value))
		}
	}
}

func TestCompressionMakesRoomButDoesNotRaiseTheValueLimit(t *testing.T) {
	t.Parallel()
	c := open(t, Options{MaxMemory: mib, Policy: NoEviction, CompressAbove: 100})
	for i := range 50 {
		must(t, c.Set(keyOf(i), proseOf(i, mib/8)))
	}
	wantErr(t, c.Set(keyOf(0), proseOf(0, mib/8+1)), ErrTooLarge)
	wantValue(t, c, keyOf(0), proseOf(0, mib/8))
}
