package tracefile

import (
	"slices"
	"strings"
	"unicode"
)

// A role is what a column is for, with what a header may call it, in lower case and
// without punctuation.
type role struct {
	flag   string
	names  []string // the surest first
	words  []string // one of which may be part of a longer name...
	unless []string // ...that has none of these
}

var (
	keyRole = role{
		flag: "-key",
		names: strings.Fields(`key keys cachekey anonymizedkey objectid objid object obj url uri requesturl requesturi path
			lbn lba block blockid blocknumber sector page pageid item itemid cacheentry entry resource`),
		words:  strings.Fields("key url uri path"),
		unless: strings.Fields("size len length bytes count type referer referrer api"),
	}
	// vagueKeyRole is for a table without a better name. An "id" may well number the rows.
	vagueKeyRole = role{flag: "-key", names: strings.Fields("id name file filename hash offset address request query")}
	sizeRole     = role{
		flag: "-size",
		names: strings.Fields(`valuesize objectsize objsize size sizebytes responsesize responsebytes bodybytessent bytes
			bytessent contentlength length len`),
		words:  strings.Fields("size bytes length len"),
		unless: strings.Fields("key header request req received cs category time batch page"),
	}
	opRole = role{flag: "-op", names: strings.Fields("op operation optype opcode command cmd method requestmethod httpmethod verb rw")}
	// vagueOpRole counts only if the column holds operations.
	vagueOpRole = role{flag: "-op", names: strings.Fields("type action event requesttype iotype")}
	// repeatRole is CacheLib's: a row stands for so many like requests.
	repeatRole = role{names: strings.Fields("opcount opcnt repeatcount")}
	ttlRole    = role{names: strings.Fields("ttl timetolive expiresin"), words: []string{"ttl"}}
	timeRole   = role{
		names:  strings.Fields("timestamp time ts t datetime date when clock relativeunix"),
		words:  strings.Fields("timestamp time ts date at"),
		unless: strings.Fields("response request upstream elapsed firstbyte taken live next expire expires expiry"),
	}
	// Columns that number the rows, or are the same in all.
	fillerRole = role{names: strings.Fields("row rownumber line n no nr num seq index idx version")}
)

// find returns the column with the surest name, or else all whose names have one of the words.
func (r role) find(header []string) (columns []int) {
	for _, name := range r.names {
		if i := slices.IndexFunc(header, func(field string) bool { return plain(field) == name }); i >= 0 {
			return []int{i}
		}
	}
	for i, field := range header {
		if hasWord(field, r.words...) && !hasWord(field, r.unless...) || slices.Contains(r.names, plain(field[strings.LastIndexByte(field, '.')+1:])) {
			columns = append(columns, i)
		}
	}
	return columns
}

// words splits a name at punctuation, and where a small letter meets a capital.
func words(name string) []string {
	var b strings.Builder
	var last rune
	for _, r := range name {
		if unicode.IsLower(last) && unicode.IsUpper(r) {
			b.WriteByte(' ')
		}
		b.WriteRune(unicode.ToLower(r))
		last = r
	}
	return strings.FieldsFunc(b.String(), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
}

func plain(name string) string { return strings.Join(words(name), "") }

func hasWord(name string, wanted ...string) bool {
	return slices.ContainsFunc(words(name), func(word string) bool { return slices.Contains(wanted, word) })
}

// isColumnName reports whether a field is just what a header would say. "/key/7" and "user:id" are keys.
func isColumnName(field string) bool {
	return !strings.ContainsAny(field, "/:") && slices.ContainsFunc([]role{keyRole, vagueKeyRole, sizeRole, opRole, repeatRole, ttlRole, timeRole},
		func(r role) bool { return len(field) > 1 && slices.Contains(r.names, plain(field)) })
}
