package main

import (
	"bufio"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/thermos-cache/thermos"
)

// lookingCommands returns a use of each command that only looks. All but export take --json.
func lookingCommands(dir, key string) [][]string {
	return [][]string{
		{"info", dir}, {"keys", dir}, {"keys", dir, "--long"}, {"get", dir, key}, {"ttl", dir, key}, {"inspect", dir, key},
		{"top", dir}, {"histogram", dir}, {"prefixes", dir}, {"segments", dir}, {"segments", dir, "--long"},
		{"check", dir}, {"config", "get", dir}, {"export", dir},
	}
}

// changingCommands returns a use of each command that writes, and needs a cache.
func changingCommands(dir string) [][]string {
	return [][]string{
		{"del", dir, "k"}, {"expire", dir, "k", "1h"}, {"clear", dir}, {"compact", dir},
		{"check", dir, "--repair"}, {"config", "set", dir, "hz", "5"},
	}
}

func creatingCommands(dir string) [][]string {
	return [][]string{{"set", dir, "k", "new"}, {"set", dir, "k"}, {"import", dir}}
}

// fingerprint returns each file's contents and time of change.
func fingerprint(t *testing.T, dir string) map[string]string {
	files, err := os.ReadDir(dir)
	must(t, err)
	prints := map[string]string{}
	for _, file := range files {
		data, err := os.ReadFile(filepath.Join(dir, file.Name()))
		must(t, err)
		info, err := file.Info()
		must(t, err)
		prints[file.Name()] = fmt.Sprint(sha256.Sum256(data), info.ModTime())
	}
	return prints
}

func TestLookingChangesNoFileAndFitsATerminal(t *testing.T) {
	t.Parallel()
	dir := holding(t, entry("a:k", "v"))
	before := fingerprint(t, dir)
	for _, args := range lookingCommands(dir, "a:k") {
		assertNarrow(invoke(t, args...).ok())
		if args[0] != "export" {
			args = append(args, "--json")
		}
		if objects := decoded[map[string]json.RawMessage](invoke(t, args...).ok()); len(objects) == 0 {
			t.Errorf("%q printed no JSON", args)
		}
	}
	if after := fingerprint(t, dir); !maps.Equal(before, after) {
		t.Errorf("the files were %v, and are %v", before, after)
	}
}

func assertNarrow(r result) {
	r.t.Helper()
	for _, line := range r.lines() {
		if utf8.RuneCountInString(line) > 80 {
			r.t.Errorf("thermos %q printed a line of over 80 columns: %s", r.args, line)
		}
	}
}

func TestMostCommandsCreateNoCache(t *testing.T) {
	t.Parallel()
	missing, empty := missingDir(t), t.TempDir()
	for _, dir := range []string{missing, empty} {
		for _, args := range slices.Concat(lookingCommands(dir, "k"), changingCommands(dir)) {
			invoke(t, args...).exits(exitError, "not a cache folder").prints("")
		}
	}
	assertMissing(t, missing)
	if files := fingerprint(t, empty); len(files) > 0 {
		t.Errorf("the empty folder holds %v", files)
	}
	invoke(t, "set", missing, "k", "v").ok()
	assertHolds(t, missing, entry("k", "v"))
	feed(t, strings.NewReader(`{"key":"k","value":"v"}`), "import", empty).ok()
	assertHolds(t, empty, entry("k", "v"))
}

func TestAFolderOfOtherFilesIsLeftAlone(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "notes.txt"), []byte("mine"), 0o600))
	before := fingerprint(t, dir)
	for _, args := range slices.Concat(creatingCommands(dir), changingCommands(dir), [][]string{{"serve", dir}}) {
		invoke(t, args...).exits(exitError, "notes.txt")
	}
	if after := fingerprint(t, dir); !maps.Equal(before, after) {
		t.Errorf("the files were %v, and are %v", before, after)
	}
}

func TestUntrustedTextIsEscapedEverywhere(t *testing.T) {
	t.Parallel()
	const hostile = "a\x1b[2J\u009b\u202e\u2066\x7f\r\u2028\U000e0001:b"
	dir := holding(t, entry(hostile, "\u202e"), entry("\x9b:", "v"))
	uses := [][]string{
		{hostile}, {"keys", dir, "--" + hostile}, {"keys", dir, hostile}, {"keys", dir, "--limit", hostile},
		{"keys", dir, "--long=" + hostile}, {"keys", dir + hostile}, {"get", dir, hostile + "?"}, {"get", dir, "--quoted", `"` + hostile},
		{"top", dir, "--by", hostile}, {"config", "get", dir, hostile}, {"set", dir, "k", "v", "--policy", hostile},
		{"import", dir, hostile}, {"expire", dir, "k", hostile}, {"del", dir, hostile + "?", "k"}, {"completion", hostile},
	}
	for _, args := range lookingCommands(dir, hostile) {
		if args[0] != "get" { // whose bytes are exact in a pipe
			uses = append(uses, args)
		}
		uses = append(uses, append(args, "--json"))
	}
	for _, args := range uses {
		r := invoke(t, args...)
		text := r.out + r.err
		if text == "" || !utf8.ValidString(text) || strings.ContainsFunc(text, func(char rune) bool { return char != '\n' && !strconv.IsPrint(char) }) {
			t.Errorf("thermos %q printed %q", args, text)
		}
	}
	if got := decoded[struct{ Key string }](invoke(t, "get", dir, hostile, "--json").ok())[0].Key; got != hostile {
		t.Errorf("the escaped key reads back as %q", got)
	}
}

func TestAClosedPipeEndsItQuietly(t *testing.T) {
	t.Parallel()
	var many []thermos.Entry
	for i := range 1000 {
		many = append(many, entry(fmt.Sprintf("%01000d", i), "v"))
	}
	dir := holding(t, append(many, entry("large", strings.Repeat("v", 2*heldValue)))...)
	for _, args := range [][]string{{"keys", dir}, {"get", dir, "large"}, {"export", dir}, {"export", dir, "--binary"}, {"info", dir, "--watch"}} {
		var messages strings.Builder
		cmd := exec.Command(program, args...)
		cmd.Stderr = &messages
		pipe, err := cmd.StdoutPipe()
		must(t, err)
		must(t, cmd.Start())
		_, err = bufio.NewReader(pipe).ReadByte()
		must(t, err)
		must(t, pipe.Close())
		if err := cmd.Wait(); err != nil || messages.Len() > 0 {
			t.Errorf("thermos %q ended with %v and said %q", args, err, messages.String())
		}
	}
}

func TestEveryCommandHasHelpWithAnExample(t *testing.T) {
	t.Parallel()
	overview := invoke(t, "--help").ok()
	assertNarrow(overview)
	invoke(t).ok().prints(overview.out)
	names := []string{"config get", "config set"}
	for _, cmd := range newApp().Commands {
		overview.shows(cmd.Name + " " + cmd.Usage)
		names = append(names, cmd.Name)
	}
	for _, name := range names {
		help := invoke(t, strings.Fields("help "+name)...).ok()
		assertNarrow(help)
		if _, example, _ := strings.Cut(help.out, "Example:"); !strings.Contains(example, "thermos "+name) {
			t.Errorf("the help of %s has no example:\n%s", name, help.out)
		}
		invoke(t, strings.Fields(name+" --help")...).ok().prints(help.out)
	}
	invoke(t, "--version").ok().shows("thermos version ")
}

func TestMisuseNamesTheCause(t *testing.T) {
	t.Parallel()
	dir := missingDir(t)
	for line, want := range map[string]string{
		"frob DIR":                      `no command "frob"`,
		"config DIR":                    "thermos help config",
		"config":                        "a command is missing",
		"get DIR":                       "KEY is missing",
		"del DIR":                       "KEY is missing",
		"set DIR k two words":           `"words" is one too many`,
		"set DIR k -v":                  "put -- before",
		"set DIR k v --ttl":             "--ttl needs a value",
		"set DIR k v --ttl 0":           "above zero",
		"set DIR k v --ttl soon":        "such as 90s",
		"set DIR k v --ttl=":            "not a duration",
		"set DIR k v --maxmemory 0":     "minimum of 1 MiB",
		"set DIR k v --maxmemory 1kb":   "maxmemory of 1 KiB is under",
		"set DIR k v --policy newest":   "allkeys-lru",
		"set DIR k v --wait long":       "--wait: ",
		"serve DIR --maxmemory 1kb":     "is under",
		"keys DIR --limit -1":           "not a whole number",
		"keys DIR --glob [a":            "has no ]",
		"top DIR --by age":              "size, heat or idle",
		"config set DIR memory 1gb":     "maxmemory-policy",
		"config set DIR maxmemory lots": "such as 512mb",
		"import DIR no-such-file.jsonl": "no-such-file.jsonl",
		"completion csh":                "bash, zsh and fish",
	} {
		args := strings.Fields(line)
		if at := slices.Index(args, "DIR"); at >= 0 {
			args[at] = dir
		}
		invoke(t, args...).exits(exitError, want).prints("")
	}
	assertMissing(t, dir)
}
