package tracefile

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/thermos-cache/thermos/internal/text/escape"
)

// maxTitle is the most lines above a header.
const maxTitle = 3

var twitterHeader = []string{"timestamp", "key", "key size", "value size", "client", "operation", "TTL"}

func isTwitter(text string) bool {
	return slices.ContainsFunc([]separator{',', ';', '\t'}, func(sep separator) bool {
		row, _ := sep.split(text)
		return len(row) == len(twitterHeader) && isOp(row[5]) &&
			!slices.ContainsFunc([]int{0, 2, 3, 6}, func(column int) bool { return !isNumber(row[column]) })
	})
}

// A table has a row a line, with a separator between the fields.
type table struct {
	rows
	separator separator
	heading   string // the header's line, which comes again where files were joined

	held         []line // rows that are totals, unless an ordinary one follows
	bytes, count int64  // the sizes so far, and their number
}

// newTable also gives the lines below the header. comment is the last above the first line.
func newTable(b *builder, head []line, comment string, opts Options) (parser, []line, error) {
	if strings.HasPrefix(head[0].text, "sep=") && len(head) > 1 { // Excel's hint
		head = head[1:]
	}
	t := &table{rows: rows{b: b}, separator: commonSeparator(head)}
	cells := make([][]string, len(head))
	for i, l := range head {
		cells[i], _ = t.separator.split(l.text) // an error is reported when the line is read as a request
	}
	header, above := findHeader(cells, opts)
	if above > 0 {
		t.heading = head[above-1].text
	}
	if above > 0 && above < len(cells) && len(header) > 1 && isUnits(cells[above]) {
		b.passed["a row of units"]++
		above++
	}
	head, cells = head[above:], cells[above:]
	if len(head) == 0 {
		return nil, nil, errNoRequest
	}
	commented, _ := t.separator.split(comment)
	switch width := len(cells[0]); {
	case header != nil:
	case b.reading.Format == Twitter:
		header = twitterHeader
	case len(commented) == width && width > 1 && isColumnName(commented[0]) && isColumnName(commented[1]):
		header = commented
	case b.reading.Format == LibCacheSim:
		header = append([]string{"time", "object", "size"}, make([]string, max(width-3, 0))...)
	}
	width := len(header)
	if header == nil {
		width = max(len(cells[0]), 1)
	}
	var err error
	t.columns, err = chooseColumns(header, width, cells, opts)
	if err != nil {
		return nil, nil, head[0].errorf("%w", err)
	}
	return t, head, nil
}

// findHeader returns nil if there is none, and the number of lines down to it.
func findHeader(cells [][]string, opts Options) (header []string, lines int) {
	isName := func(field string) bool { return isColumnName(field) || field == opts.Key && !isNumber(field) }
	for i, row := range cells[:min(len(cells), maxTitle+1)] {
		below := cells[i+1:]
		switch {
		case slices.ContainsFunc(row, isNumber) && len(row) <= 2:
			return nil, 0
		case len(row) == 0, slices.ContainsFunc(row, isNumber), i > 0 && len(row) == 1 && !slices.Contains([]string{"key", "keys"}, plain(row[0])):
			continue
		case len(below) > 0 && i < maxTitle && len(below[0]) > len(row) && !slices.ContainsFunc(below[0], isNumber):
			continue // a title
		case slices.ContainsFunc(row, isName) && !slices.ContainsFunc(below[:min(len(below), 1)], func(next []string) bool { return countNames(next) > countNames(row) }):
			return row, i + 1
		}
		// One with unknown names has a word above a column of numbers.
		for column := range row {
			if (i == 0 || len(cells[i-1]) < len(row)) && all(below, column, isNumber) && len(below[0]) <= len(row) {
				return row, i + 1
			}
		}
	}
	return nil, 0
}

var unit = regexp.MustCompile(`^(-|\(\D+\)|\[\D+\])?$`)

// isUnits reports whether a row is like "(s),-,(bytes)".
func isUnits(row []string) bool {
	return len(row) > 0 && !slices.ContainsFunc(row, func(field string) bool { return !unit.MatchString(field) })
}

func countNames(row []string) int {
	return len(slices.DeleteFunc(slices.Clone(row), func(field string) bool { return !isColumnName(field) }))
}

var summaryLabel = regexp.MustCompile(`(?i)^((grand |sub)?totals?|sum|average|mean|\(\d+ rows?\)):?$`)

// isSummary reports whether a row begins as those that a spreadsheet or a database puts below a table.
func isSummary(row []string) bool {
	i := slices.IndexFunc(row, func(field string) bool { return field != "" })
	return i >= 0 && strings.IndexByte("gGsStTaAmM(", row[i][0]) >= 0 && summaryLabel.MatchString(row[i])
}

func (t *table) parse(l line) error {
	if l.text == t.heading {
		t.dropTotals()
		return nil
	}
	row, err := t.separator.split(l.text)
	if err != nil {
		return err
	}
	size, _ := parseSize(field(row, t.size)) // add reports an error
	if _, known := t.b.keys[t.keyOf(row)]; !known && (isSummary(row) || t.count > 2 && t.bytes > 0 && int64(size) == t.bytes) {
		t.held = append(t.held, l)
		return nil
	}
	for _, held := range t.held {
		heldRow, _ := t.separator.split(held.text) // it was split before
		if err := t.take(heldRow, held.text); err != nil {
			return fmt.Errorf("above it, %w", held.errorf("%w", err))
		}
	}
	t.held, t.bytes, t.count = nil, t.bytes+int64(size), t.count+1
	return t.take(row, l.text)
}

func (t *table) take(row []string, text string) error {
	if len(row) > t.width {
		return fmt.Errorf("%s has %d fields, not %d; quote a key that holds a separator, or name a -format", escape.Excerpt(text), len(row), t.width)
	}
	return t.add(row, text)
}

func (t *table) dropTotals() {
	if len(t.held) > 0 {
		t.b.passed["rows of totals"] += len(t.held)
	}
	t.held, t.bytes, t.count = nil, 0, 0
}

func (t *table) finish() error {
	t.dropTotals()
	return t.rows.finish()
}

// commonSeparator returns the first that more than half of the lines have. Blanks come
// first if a number follows them, since a URL may hold any of the others.
func commonSeparator(head []line) separator {
	most := func(has func(text string) bool) bool {
		n := 0
		for _, l := range head {
			if has(l.text) {
				n++
			}
		}
		return 2*n > len(head)
	}
	if most(func(text string) bool {
		fields, _ := blanks.split(text)
		return len(fields) == 2 && isNumber(fields[1]) && !strings.Contains(text, "\t") && strings.TrimRight(fields[0], ",;|") == fields[0]
	}) {
		return blanks
	}
	for _, sep := range []separator{'\t', ';', ',', '|'} {
		if most(func(text string) bool {
			fields, err := sep.split(text)
			return err == nil && (len(fields) > 1 || strings.HasSuffix(text, string(sep)))
		}) {
			return sep
		}
	}
	return blanks
}
