package manual

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/thermos-cache/thermos/internal/testkit"
)

const root = "../.."

func pages(t *testing.T) []Page {
	all, err := Pages(root)
	testkit.Must(t, err)
	if len(all) == 0 {
		t.Fatal("there are no pages")
	}
	return all
}

// A suite is what "go test" can be asked for in one package.
type suite struct{ funcs, flags []string }

// suites are by folder.
type suites map[string]suite

var (
	testFunc = regexp.MustCompile(`(?m)^func ((?:Test|Benchmark|Fuzz|Example)\w*)\(`)
	testFlag = regexp.MustCompile(`flag\.\w+\("([\w.-]+)"`)
)

func captures(re *regexp.Regexp, text string) (all []string) {
	for _, m := range re.FindAllStringSubmatch(text, -1) {
		all = append(all, m[1])
	}
	return all
}

// readSuites reads the source, since building every package's tests would take a minute.
func readSuites(t *testing.T) suites {
	files, all := os.DirFS(root), suites{}
	kit, err := fs.ReadFile(files, "internal/testkit/testkit.go")
	testkit.Must(t, err)
	testkit.Must(t, fs.WalkDir(files, ".", func(name string, _ fs.DirEntry, err error) error {
		if name == ".git" && err == nil && isDir(name) {
			return fs.SkipDir
		}
		if err != nil || !strings.HasSuffix(name, "_test.go") {
			return err
		}
		source, err := fs.ReadFile(files, name)
		s, text := all[path.Dir(name)], string(source)
		s.funcs = append(s.funcs, captures(testFunc, text)...)
		s.flags = append(s.flags, captures(testFlag, text)...)
		if strings.Contains(text, `/internal/testkit"`) {
			s.flags = append(s.flags, captures(testFlag, string(kit))...)
		}
		all[path.Dir(name)] = s
		return err
	}))
	return all
}

func isDir(name string) bool {
	info, err := os.Stat(path.Join(root, name))
	return err == nil && info.IsDir()
}

// has returns an error unless a function with the prefix matches the pattern.
func (s suite) has(prefix, pattern string) error {
	top, _, _ := strings.Cut(pattern, "/")
	re, err := regexp.Compile(top)
	if err == nil && !slices.ContainsFunc(s.funcs, func(name string) bool { return strings.HasPrefix(name, prefix) && re.MatchString(name) }) {
		err = fmt.Errorf("no %s function matches %q", prefix, pattern)
	}
	return err
}

// goTestFlags returns those of go test's flags that the manual may use, and the packages' own.
func goTestFlags() *flag.FlagSet {
	flags := flag.NewFlagSet("go test", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	for _, name := range []string{"v", "short", "race", "benchmem", "long"} {
		flags.Bool(name, false, "")
	}
	for _, name := range []string{"run", "bench", "fuzz", "benchtime", "fuzztime", "fuzzminimizetime", "cpu", "tags", "write-fixture"} {
		flags.String(name, "", "")
	}
	flags.Duration("timeout", 0, "")
	flags.Uint("count", 1, "")
	flags.Uint64("seed", 1, "")
	return flags
}

var packagesOwnFlags = []string{"long", "seed", "write-fixture"}

// checkGoTest returns an error unless the packages, flags and functions that are named exist.
func (all suites) checkGoTest(dir string, args []string) error {
	flags, packages := goTestFlags(), []string{}
	given := func(name string) bool { return flags.Lookup(name).Value.String() != flags.Lookup(name).DefValue }
	for len(args) > 0 {
		if err := flags.Parse(args); err != nil {
			return err
		}
		if args = flags.Args(); len(args) == 0 {
			break
		}
		if slices.ContainsFunc(packagesOwnFlags, given) {
			return fmt.Errorf("go test takes no package after a flag that it does not know, so %s is ignored", args[0])
		}
		packages, args = append(packages, args[0]), args[1:]
	}
	if len(packages) == 0 {
		packages = []string{"."}
	}

	var errs []error
	for _, pkg := range packages {
		s := all.of(path.Join(dir, pkg))
		if len(s.funcs) == 0 {
			return fmt.Errorf("%s has no tests", pkg)
		}
		for _, name := range packagesOwnFlags {
			if given(name) && !slices.Contains(s.flags, name) {
				errs = append(errs, fmt.Errorf("%s has no flag -%s", pkg, name))
			}
		}
		for name, prefix := range map[string]string{"run": "Test", "bench": "Benchmark", "fuzz": "Fuzz"} {
			// Beside -bench or -fuzz, -run is there to match nothing.
			if given(name) && (name != "run" || !given("bench") && !given("fuzz")) {
				errs = append(errs, s.has(prefix, flags.Lookup(name).Value.String()))
			}
		}
	}
	return errors.Join(errs...)
}

// of returns a folder's suite, or for a pattern that ends in "..." the functions of all below it.
func (all suites) of(pattern string) (s suite) {
	above, wild := strings.CutSuffix(pattern, "...")
	if !wild {
		return all[pattern]
	}
	for dir, each := range all {
		if strings.HasPrefix(dir+"/", above) {
			s.funcs = append(s.funcs, each.funcs...)
		}
	}
	return s
}

var testName = regexp.MustCompile(`^(Test|Fuzz|Benchmark)[A-Z…][\w…]*$`)

func (all suites) check(c Command) error {
	line := c.String() + " "
	switch {
	case strings.HasPrefix(line, "go test "):
		return all.checkGoTest(c.Dir, c.Args[2:])
	case strings.HasPrefix(line, "-run ") && len(c.Args) > 1:
		return all.of("...").has("Test", c.Args[1])
	case testName.MatchString(c.String()):
		return all.of("...").has("", "^"+strings.ReplaceAll(c.String(), "…", ".*")+"$")
	case strings.HasPrefix(line, "go run . "): // bench's tests parse these
	case strings.HasPrefix(line, "go run ./"), strings.HasPrefix(line, "go install ./"):
		_, err := os.Stat(path.Join(root, c.Dir, c.Args[2], "main.go"))
		return err
	case strings.HasPrefix(line, "go doc ") && !testing.Short():
		cmd := exec.Command("go", c.Args[1:]...)
		cmd.Dir = path.Join(root, c.Dir)
		if out, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("%w: %s", err, out)
		}
	case c.InBlock:
		return errors.New("no test knows this command; in a console block, cmd/thermos would run it")
	}
	return nil
}

func TestCommandsNameWhatExists(t *testing.T) {
	t.Parallel()
	all := readSuites(t)
	for _, page := range pages(t) {
		for _, c := range page.Commands() {
			if err := all.check(c); err != nil {
				t.Errorf("%s: %s: %v", page.Path, c, err)
			}
		}
	}
}

func TestWrongCommandsAreNoticed(t *testing.T) {
	t.Parallel()
	all := suites{"a": {funcs: []string{"TestOne", "FuzzTwo"}, flags: []string{"long"}}}
	for text, right := range map[string]bool{
		"`go test ./a -run One -long`":        true,
		"`cd a && go test -run ^$ -fuzz Two`": true,
		"`Test…ne`":                           true,
		"`go test ./b`":                       false,
		"`go test ./a -run Two`":              false,
		"`go test ./a -bench One`":            false,
		"`go test ./a -seed 7`":               false,
		"`go test ./a -timeout soon`":         false,
		"`go test -long ./a`":                 false,
		"`go run ./examples/none`":            false,
		"`TestTwo…`":                          false,
		"```sh\nmake\n```":                    false,
	} {
		if err := all.check(Page{Text: text}.Commands()[0]); (err == nil) != right {
			t.Errorf("%s gives %v", text, err)
		}
	}
}
