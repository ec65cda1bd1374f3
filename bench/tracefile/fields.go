package tracefile

import (
	"errors"
	"fmt"
	"strings"
	"unicode"

	"github.com/thermos-cache/thermos/internal/text/escape"
)

// A separator stands between the fields of a line.
type separator rune

// blanks is any run of white space.
const blanks separator = ' '

func (s separator) matches(r rune) bool {
	return r == rune(s) || s == blanks && unicode.IsSpace(r)
}

func (s separator) pads(r rune) bool {
	return unicode.IsSpace(r) && (s == blanks || r != rune(s))
}

// split returns the fields of a line, trimmed and unquoted, without empty ones at the end.
func (s separator) split(text string) ([]string, error) {
	var fields []string
	for {
		text = strings.TrimLeftFunc(text, s.pads)
		if text == "" {
			break
		}
		var field string
		quoted := text[0] == '"'
		if quoted {
			var closed bool
			field, text, closed = unquote(text)
			if !closed {
				return nil, errors.New("a quote is not closed")
			}
		}
		end := strings.IndexFunc(text, s.matches)
		if end < 0 {
			end = len(text)
		}
		if !quoted {
			field = text[:end]
		} else if stray := strings.TrimSpace(text[:end]); stray != "" {
			return nil, fmt.Errorf("%s follows a closing quote", escape.Excerpt(stray))
		}
		fields = append(fields, strings.TrimSpace(field))
		text = strings.TrimPrefix(text[end:], string(s))
	}
	for len(fields) > 0 && fields[len(fields)-1] == "" {
		fields = fields[:len(fields)-1]
	}
	return fields, nil
}

// unquote reads the quoted field that text begins with. Two quotes inside it stand for one.
func unquote(text string) (field, rest string, closed bool) {
	for i := 1; i < len(text); i++ {
		switch {
		case strings.HasPrefix(text[i:], `""`):
			i++
		case text[i] == '"':
			return strings.ReplaceAll(text[1:i], `""`, `"`), text[i+1:], true
		}
	}
	return "", "", false
}
