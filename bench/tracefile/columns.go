package tracefile

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/thermos-cache/thermos/internal/text/escape"
)

const noColumn = -1

// columns say where a row has what.
type columns struct {
	header              []string // nil if there is none
	width               int
	key                 []int
	size, op, time, ttl int
	repeat              int
	// A guess is checked against the data.
	keyGuessed, sizeGuessed bool
}

// chooseColumns goes by the options, then by the header, then by the first rows.
func chooseColumns(header []string, width int, rows [][]string, opts Options) (c columns, err error) {
	c = columns{header: header, width: width, time: first(timeRole.find(header)), ttl: first(ttlRole.find(header))}
	c.repeat = first(repeatRole.find(header))
	c.size, err = c.choose(sizeRole, opts.Size)
	if err != nil {
		return c, err
	}
	c.op, err = c.choose(opRole, opts.Op)
	if err != nil {
		return c, err
	}
	if vague := first(vagueOpRole.find(header)); c.op == noColumn && opts.Op == "" && all(rows, vague, isOp) {
		c.op = vague
	}
	if opts.Key == "" {
		err = c.guessKey(rows)
	} else if i, whole := c.given(keyRole, opts.Key); whole == nil {
		c.key = []int{i}
	} else {
		for name := range strings.SplitSeq(opts.Key, ",") {
			i, err = c.given(keyRole, name)
			if err != nil {
				return c, err
			}
			c.key = append(c.key, i)
		}
	}
	if err != nil {
		return c, err
	}
	if opts.Size == "" {
		c.guessSize(rows)
	}
	return c, nil
}

func first(columns []int) int {
	if len(columns) == 0 {
		return noColumn
	}
	return columns[0]
}

// choose returns noColumn if there is none for the role.
func (c *columns) choose(r role, option string) (int, error) {
	switch found := r.find(c.header); {
	case option == None:
		return noColumn, nil
	case option != "":
		return c.given(r, option)
	case len(found) > 1:
		return noColumn, c.undecided(r, found)
	default:
		return first(found), nil
	}
}

// given returns the column that an option names.
func (c *columns) given(r role, option string) (int, error) {
	if i := slices.Index(c.header, option); i >= 0 {
		return i, nil
	}
	if n, err := strconv.Atoi(strings.TrimSpace(option)); err == nil && n >= 1 && n <= c.width {
		return n - 1, nil
	}
	if i := slices.IndexFunc(c.header, func(name string) bool { return plain(name) == plain(option) }); i >= 0 && plain(option) != "" {
		return i, nil
	}
	return noColumn, fmt.Errorf("%s %s is no column; %s", r.flag, escape.Excerpt(option), c.list())
}

func (c *columns) undecided(r role, among []int) error {
	return fmt.Errorf("the %s could be %s; say which with %s", r.flag[1:], c.describe(" or ", among...), r.flag)
}

func (c *columns) guessKey(rows [][]string) error {
	c.keyGuessed = true
	if c.header == nil {
		return c.guessKeyByPlace(rows)
	}
	found := keyRole.find(c.header)
	if len(found) == 1 {
		c.key, c.keyGuessed = found, !hasWord(c.header[found[0]], "key")
		return nil
	}
	if len(found) == 0 {
		// What is left when those with another role are set aside.
		for i, name := range c.header {
			if !slices.Contains([]int{c.size, c.op, c.time, c.ttl, c.repeat}, i) && fillerRole.find([]string{name}) == nil && (i > 0 || c.width == 1 || !numbersRows(rows, i)) {
				found = append(found, i)
			}
		}
		if vague := first(vagueKeyRole.find(c.header)); slices.Contains(found, vague) {
			found = []int{vague}
		} else if c.width == 2 && len(found) == 2 && all(rows, 1, isSize) {
			found = found[:1] // as in a table without a header
		}
	}
	switch len(found) {
	case 0:
		return fmt.Errorf("no column looks like the key; name one with -key: %s", c.list())
	case 1:
		c.key = found
		return nil
	}
	return c.undecided(keyRole, found)
}

// guessKeyByPlace knows "key", "key size", "time key" and "time key size".
func (c *columns) guessKeyByPlace(rows [][]string) error {
	switch timed := len(rows) > 1 && rises(rows, 0); {
	case c.width == 2 && timed && !slices.ContainsFunc(rows, func(row []string) bool { return len(row) < 2 || isNumber(row[1]) || isSize(row[1]) }),
		c.width == 3 && timed && all(rows, 2, isSize):
		c.key = []int{1}
	case c.width <= 2:
		c.key = []int{0}
	default:
		return fmt.Errorf("it has %d columns and no header; give their numbers with -key and -size, or name a -format", c.width)
	}
	return nil
}

// guessSize takes the last column if it follows the key, and nothing says that it is something else.
func (c *columns) guessSize(rows [][]string) {
	last := c.width - 1
	if slices.Contains(c.key, c.size) {
		c.size = noColumn
	}
	if c.size != noColumn || !slices.Equal(c.key, []int{last - 1}) || slices.Contains([]int{c.op, c.time, c.ttl, c.repeat}, last) {
		return
	}
	if c.header == nil && (c.width == 2 && c.keyGuessed || c.width <= 3 && all(rows, last, isSize)) ||
		c.width == 2 && all(rows, last, isSize) && !isColumnName(c.header[last]) &&
			!hasWord(c.header[last], "status", "count", "code", "ms", "latency", "duration", "id", "hit", "hits") {
		c.size, c.sizeGuessed = last, true
	}
}

// describe names columns for a person.
func (c *columns) describe(between string, columns ...int) string {
	const most = 20
	var names []string
	for _, i := range columns[:min(len(columns), most)] {
		name := "column " + strconv.Itoa(i+1)
		if i < len(c.header) {
			name += " (" + escape.Excerpt(c.header[i]) + ")"
		}
		names = append(names, name)
	}
	return strings.Join(names, between)
}

func (c *columns) list() string {
	if c.header == nil {
		return fmt.Sprintf("there is no header, so give a number from 1 to %d", c.width)
	}
	every := make([]int, c.width)
	for i := range every {
		every[i] = i
	}
	return "there are " + c.describe(", ", every...)
}

// all reports whether there are rows, and a column passes the test in each, apart from a row of totals.
func all(rows [][]string, column int, test func(string) bool) bool {
	return column >= 0 && len(rows) > 0 && !slices.ContainsFunc(rows, func(row []string) bool {
		return !isSummary(row) && (column >= len(row) || !test(row[column]))
	})
}

// rises reports whether a column holds numbers or dates that never fall.
func rises(rows [][]string, column int) bool {
	var t trend
	return all(rows, column, func(field string) bool {
		t.add(field)
		_, err := parseTime(field, "")
		return err == nil && !t.fell
	})
}

// numbersRows reports whether a column counts up by one.
func numbersRows(rows [][]string, column int) bool {
	next := -1
	return len(rows) > 2 && all(rows, column, func(field string) bool {
		n, err := strconv.Atoi(field)
		follows := err == nil && (next < 0 || n == next)
		next = n + 1
		return follows
	})
}
