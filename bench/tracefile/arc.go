package tracefile

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/thermos-cache/thermos/internal/text/escape"
)

// maxBlocks in one line is far more than a disk reads at once.
const maxBlocks = 1 << 20

// arc reads the traces of Megiddo and Modha's paper. A line has a first block, the number
// of blocks, a field that is not used, and the number of the request.
type arc struct{ b *builder }

func newARC(b *builder) arc {
	b.reading.Key = "each block of a line's run"
	return arc{b}
}

func splitARC(text string) (numbers [4]uint64, ok bool) {
	fields := strings.Fields(text)
	if len(fields) != len(numbers) {
		return numbers, false
	}
	for i, field := range fields {
		var err error
		numbers[i], err = strconv.ParseUint(field, 10, 63)
		if err != nil {
			return numbers, false
		}
	}
	return numbers, numbers[1] <= maxBlocks
}

// isARC tells it from other tables of four numbers by the zeros, and by the requests' numbers.
func isARC(head []line) bool {
	var request uint64
	for _, l := range head {
		numbers, ok := splitARC(l.text)
		if !ok || numbers[2] != 0 || numbers[3] != request && numbers[3] != request+1 && l.number > head[0].number {
			return false
		}
		request = numbers[3]
	}
	return true
}

func (a arc) parse(l line) error {
	numbers, ok := splitARC(l.text)
	if !ok {
		return fmt.Errorf("%w ARC's format, which has a first block, a count up to %d and two more numbers: %s; name another -format",
			errMalformed, maxBlocks, escape.Excerpt(l.text))
	}
	for i := range numbers[1] {
		a.b.add(strconv.FormatUint(numbers[0]+i, 10), Get, unknownSize, 0)
	}
	return nil
}

func (arc) finish() error { return nil }
