// Package manual reads the project's Markdown pages, so that tests can check what they say.
//
// Its own tests cover the Go snippets, the links and the go commands. The tests of
// cmd/thermos run the shell examples, and those of bench parse the benchmarks' commands.
package manual

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
)

// A Page is a Markdown file.
type Page struct {
	Path string // from the root of the repository, with slashes
	Text string
}

// Pages returns those of the repository at root.
func Pages(root string) ([]Page, error) {
	var pages []Page
	files := os.DirFS(root)
	for _, pattern := range []string{"*.md", "*/*.md"} {
		paths, err := fs.Glob(files, pattern)
		if err != nil {
			return nil, err
		}
		for _, path := range paths {
			text, err := fs.ReadFile(files, path)
			if err != nil {
				return nil, err
			}
			pages = append(pages, Page{path, string(text)})
		}
	}
	return pages, nil
}

var (
	fenced = regexp.MustCompile("(?s)```(\\w*)\n(.*?)```")
	span   = regexp.MustCompile("`([^`]+)`")
	word   = regexp.MustCompile(`'[^']*'|"[^"]*"|\S+`)
)

// Blocks returns the bodies of the fenced blocks in a language.
func (p Page) Blocks(language string) (bodies []string) {
	for _, m := range fenced.FindAllStringSubmatch(p.Text, -1) {
		if m[1] == language {
			bodies = append(bodies, m[2])
		}
	}
	return bodies
}

// Prose returns the text outside the fenced blocks.
func (p Page) Prose() string { return fenced.ReplaceAllString(p.Text, "") }

// A Command is a line of an sh block, or a span of code in the prose, which need not be a command at all.
type Command struct {
	Dir     string   // where it is run, from the root of the repository
	Args    []string // without their quotes; never empty
	InBlock bool
}

func (c Command) String() string { return strings.Join(c.Args, " ") }

// Commands returns the page's. A cd is not among them: it sets the Dir of those that follow it.
func (p Page) Commands() (commands []Command) {
	add := func(script string, inBlock bool) {
		dir := "."
		for line := range strings.Lines(strings.ReplaceAll(script, "&&", "\n")) {
			switch args := split(line); {
			case len(args) == 2 && args[0] == "cd":
				dir = path.Join(dir, args[1])
			case len(args) > 0:
				commands = append(commands, Command{dir, args, inBlock})
			}
		}
	}
	for _, body := range p.Blocks("sh") {
		add(body, true)
	}
	for _, m := range span.FindAllStringSubmatch(p.Prose(), -1) {
		add(strings.NewReplacer(`\|`, "|", "\n", " ").Replace(m[1]), false)
	}
	return commands
}

// split returns the words of a line, up to its comment.
func split(line string) (args []string) {
	for _, w := range word.FindAllString(line, -1) {
		if w == "#" {
			break
		}
		args = append(args, strings.Trim(w, `'"`))
	}
	return args
}
