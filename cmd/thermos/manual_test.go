//go:build unix

package main

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/thermos-cache/thermos/test/manual"
)

const clone = "../.."

// An example is a command of the manual, and what the manual shows it to print.
type example struct {
	command, shown string
	unshown        bool // the manual leaves its output out
}

// examplesIn returns the commands of a page's console and sh blocks. One that ends in | goes on in the next line.
func examplesIn(t *testing.T, page string) (examples []example) {
	text, err := os.ReadFile(filepath.Join(clone, page))
	must(t, err)
	for i, block := range strings.Split(string(text), "```") {
		language, body, _ := strings.Cut(block, "\n")
		switch {
		case i%2 == 0 || language == "go" || strings.HasPrefix(body, "require "):
			continue
		case language != "sh" && (language != "console" || !strings.HasPrefix(body, "$ ")):
			t.Fatalf("this block would not be run:\n%s", block)
		}
		for line := range strings.Lines(body) {
			command, prompted := strings.CutPrefix(line, "$ ")
			switch last := len(examples) - 1; {
			case last >= 0 && strings.HasSuffix(examples[last].command, "|\n"):
				examples[last].command += line
			case prompted || language == "sh":
				examples = append(examples, example{command: command, unshown: !prompted})
			default:
				examples[last].shown += line
			}
		}
	}
	if len(examples) == 0 {
		t.Fatalf("%s has no command", page)
	}
	return examples
}

var (
	// Figures, units and paths vary, so only the words of an output are compared.
	shownWord  = regexp.MustCompile(`[A-Za-z_]{4,}`)
	shownPath  = regexp.MustCompile(` /\S+`)
	exitStatus = regexp.MustCompile(`# exits with (\d)\n$`)
)

// lacks returns a word that the example shows and the output does not have.
func (e example) lacks(output string) string {
	for _, w := range shownWord.FindAllString(shownPath.ReplaceAllString(e.shown, ""), -1) {
		if !strings.Contains(output, w) {
			return w
		}
	}
	return ""
}

// A shell is one bash in an empty folder, with the program on its path.
type shell struct {
	t   *testing.T
	in  io.Writer
	out *bufio.Reader
}

// goInTheClone makes go work on the clone, and keeps what it installs or runs out of the user's home.
const goInTheClone = `go() {
	[ "$1" != run ] || set -- run -exec "env 'HOME=$PWD' 'XDG_CACHE_HOME=$PWD'" "${@:2}"
	GOBIN="$PWD/bin" GOFLAGS="$GOFLAGS -buildvcs=false" command go -C "$CLONE" "$@"
}
`

func startShell(t *testing.T) shell {
	if _, err := exec.LookPath("bash"); err != nil {
		t.Skip("bash is not installed")
	}
	cmd := exec.Command("bash", "-o", "pipefail")
	cmd.Dir, cmd.SysProcAttr = t.TempDir(), &syscall.SysProcAttr{Setpgid: true}
	root, err := filepath.Abs(clone)
	must(t, err)
	cmd.Env = append(cmd.Environ(), "PATH="+filepath.Dir(program)+":"+os.Getenv("PATH"), "CLONE="+root)
	in, err := cmd.StdinPipe()
	must(t, err)
	out, err := cmd.StdoutPipe()
	must(t, err)
	cmd.Stderr = cmd.Stdout
	must(t, cmd.Start())
	kill := func() { _ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) } // with whatever it left running
	hung := time.AfterFunc(3*time.Minute, kill)
	t.Cleanup(func() { hung.Stop(); kill(); _ = cmd.Wait() })
	_, err = io.WriteString(in, goInTheClone)
	must(t, err)
	return shell{t, in, bufio.NewReader(out)}
}

// run waits for a command in the background to print what is shown, as a person would.
func (s shell) run(e example) (output, status string) {
	const mark = "the command ended with "
	_, err := fmt.Fprintf(s.in, "%secho %s$?\n", e.command, mark)
	must(s.t, err)
	for status == "" || strings.HasSuffix(e.command, "&\n") && e.lacks(output) != "" {
		line, err := s.out.ReadString('\n')
		if err != nil {
			s.t.Fatalf("$ %s%s%v", e.command, output, err)
		}
		line, after, ended := strings.Cut(line, mark)
		if output += line; ended {
			status = strings.TrimSpace(after)
		}
	}
	return output, status
}

// skipped says why a command is not run, if it is not.
func (e example) skipped() (why string) {
	_, noRedis := exec.LookPath("redis-cli")
	switch {
	case strings.HasPrefix(e.command, "go test "):
		return "it would run this test again; test/manual checks it"
	case strings.HasPrefix(e.command, "go ") && testing.Short():
		return "-short builds nothing more"
	case strings.Contains(e.command, "redis-cli") && noRedis != nil && os.Getenv("THERMOS_REQUIRE_REDIS") != "1":
		return "redis-cli is not installed"
	}
	return ""
}

func TestTheManualsExamplesRunAsWritten(t *testing.T) {
	t.Parallel()
	pages, err := manual.Pages(clone)
	must(t, err)
	for _, p := range pages {
		page := p.Path
		if page != "README.md" && len(p.Blocks("console")) == 0 {
			continue
		}
		t.Run(filepath.Base(page), func(t *testing.T) {
			t.Parallel()
			if _, err := exec.LookPath("redis-cli"); err != nil && page == "docs/sizing.md" && os.Getenv("THERMOS_REQUIRE_REDIS") != "1" {
				t.Skip("its example needs redis-cli")
			}
			if testing.Short() && page == "docs/tables.md" {
				t.Skip("its cache is made by an example, which -short does not build")
			}
			sh := startShell(t)
			for _, e := range examplesIn(t, page) {
				if why := e.skipped(); why != "" {
					t.Logf("skipped, since %s: %s", why, e.command)
					continue
				}
				want := "0"
				if m := exitStatus.FindStringSubmatch(e.command); m != nil {
					want = m[1]
				}
				output, status := sh.run(e)
				t.Logf("\n$ %s%s", e.command, output)
				if status != want || e.lacks(output) != "" || !e.unshown && (output == "") != (e.shown == "") {
					t.Errorf("$ %sexited with %s, and does not print what is shown (%q):\n%s", e.command, status, e.lacks(output), e.shown)
				}
			}
		})
	}
}

func TestTheManualNamesEveryCommand(t *testing.T) {
	t.Parallel()
	text, err := os.ReadFile(filepath.Join(clone, "docs/cli.md"))
	must(t, err)
	for _, cmd := range newApp().Commands {
		if !regexp.MustCompile("(?m)^\\|.*`" + cmd.Name + "`").Match(text) {
			t.Errorf("no table has %s", cmd.Name)
		}
	}
}

func TestCommandsAndFlagsInTheManualsProseExist(t *testing.T) {
	t.Parallel()
	flags := map[string][]string{"help": nil} // by command; "" has them all
	for _, cmd := range newApp().Commands {
		flags[cmd.Name] = nil
		for _, f := range flagsOf(cmd) {
			flags[cmd.Name] = append(flags[cmd.Name], f.Names()...)
		}
		flags[""] = append(flags[""], flags[cmd.Name]...)
	}
	pages, err := manual.Pages(clone)
	must(t, err)
	for _, page := range pages {
		for _, c := range page.Commands() {
			command := c.Args[0]
			if command == "thermos" && len(c.Args) > 1 {
				command = c.Args[1]
			} else if strings.HasPrefix(command, "--") {
				command = ""
			}
			known, ours := flags[command]
			if !ours && command != c.Args[0] {
				t.Errorf("%s: %s: there is no such command", page.Path, c)
			}
			for _, arg := range c.Args {
				if name, isFlag := strings.CutPrefix(arg, "--"); ours && isFlag && name != "" && !slices.Contains(known, name) {
					t.Errorf("%s: %s: there is no flag %s", page.Path, c, arg)
				}
			}
		}
	}
}
