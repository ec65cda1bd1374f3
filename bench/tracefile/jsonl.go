package tracefile

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
)

// jsonStart also matches an array of objects, so that it gets a fitting error.
var jsonStart = regexp.MustCompile(`^\s*(\[\s*)?\{\s*("|$)`)

// maxFields bounds a row, in a file whose objects have ever new names.
const maxFields = 1000

// jsonLines is a table whose columns are the fields, in the order in which they first
// come. One in a nested object is called "outer.inner".
type jsonLines struct {
	rows
	places map[string]int
	opts   Options
}

func newJSONLines(b *builder, head []line, opts Options) (*jsonLines, error) {
	j := &jsonLines{rows: rows{b: b}, places: map[string]int{}, opts: opts}
	var cells [][]string
	for _, l := range head {
		if row, err := j.split(l.text); err == nil {
			cells = append(cells, row)
		} else if cells == nil {
			return nil, l.errorf("%w", err)
		}
	}
	var err error
	j.columns, err = chooseColumns(j.header, len(j.header), cells, opts)
	return j, err
}

func (j *jsonLines) parse(l line) error {
	row, err := j.split(l.text)
	if err != nil {
		return err
	}
	if len(j.header) > j.width { // the first write may come late, and bring its fields
		j.width = len(j.header)
		adopt := func(column *int, r role, option string) {
			if *column == noColumn && option == "" {
				*column = first(r.find(j.header))
			}
		}
		adopt(&j.size, sizeRole, j.opts.Size)
		adopt(&j.op, opRole, j.opts.Op)
		adopt(&j.ttl, ttlRole, "")
		adopt(&j.repeat, repeatRole, "")
	}
	if j.ttl == noColumn { // should one come, it is measured against the times so far
		if at, err := parseTime(field(row, j.time), j.name(j.time)); err == nil {
			j.b.advance(at)
		}
	}
	return j.add(row, l.text)
}

func (j *jsonLines) split(text string) ([]string, error) {
	row := make([]string, len(j.header))
	err := flatten(text, "", func(name, value string) {
		i, known := j.places[name]
		if !known {
			i = len(j.header)
			if i == maxFields {
				return
			}
			j.places[name], j.header, row = i, append(j.header, name), append(row, "")
		}
		row[i] = value
	})
	if err != nil {
		return nil, fmt.Errorf("%w JSON Lines, which has one whole object on each (jq -c '.[]' makes that of an array): %s", errMalformed, printable(err.Error()))
	}
	return row, nil
}

// flatten returns each field of an object, in order. Null is no text.
func flatten(object, prefix string, field func(name, value string)) error {
	const maxDepth = 4
	in := json.NewDecoder(strings.NewReader(object))
	if open, err := in.Token(); err != nil || open != json.Delim('{') {
		return errors.New("it does not begin with {")
	}
	for in.More() {
		token, err := in.Token()
		var raw json.RawMessage
		if err == nil {
			err = in.Decode(&raw)
		}
		if err != nil {
			return err
		}
		name, value := prefix+fmt.Sprint(token), string(raw)
		switch {
		case raw[0] == '{' && strings.Count(prefix, ".") < maxDepth:
			if err := flatten(value, name+".", field); err != nil {
				return err
			}
			continue
		case raw[0] == '"':
			if err := json.Unmarshal(raw, &value); err != nil {
				return err
			}
		case value == "null":
			value = ""
		}
		field(name, value)
	}
	if _, err := in.Token(); err != nil {
		return errors.New("it does not end with }")
	}
	if _, err := in.Token(); !errors.Is(err, io.EOF) {
		return errors.New("something follows the object")
	}
	return nil
}
