package test

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/thermos-cache/thermos"

// layers lists the trees of packages from the top down. Each imports only from
// itself and from rows below it. "." is the root package alone.
var layers = [][]string{
	{"cmd", "bench", "examples", "test"},
	{"share"},
	{"internal/server"},
	{"internal/remote"},
	{"fleet"},
	{"metrics", "adapt"},
	{"internal/advise", "internal/cachetest"},
	{"internal/text"},
	{"."},
	{"internal/record"},
	{"internal/table"},
	{"internal/load"},
	{"internal/codec", "internal/notify"},
	{"internal/backend"},
	{"internal/engine", "internal/writetest"},
	{"internal/write", "internal/check"},
	{"internal/reclaim"},
	{"internal/lookup", "internal/budget"},
	{"snapshot"},
	{"internal/storetest"},
	{"internal/store"},
	{"internal/entry", "internal/clock"},
	{"internal/errs"},
	{"arena"},
	{"evict", "expire"},
	{"index"},
	{"internal/resp"},
	{"internal/sys", "internal/owned", "internal/redisproc", "internal/testkit"},
}

// strangers lists what a tree must not import, although it lies below. Besides,
// nothing above the root imports the engine or the store.
var strangers = map[string][]string{
	".":               {"internal/store", "arena", "index", "internal/sys"},
	"internal/table":  {"internal/engine", "snapshot", "internal/store", "arena", "evict", "expire", "index"},
	"internal/load":   {"internal/engine", "snapshot", "internal/store", "arena", "evict", "expire", "index"},
	"internal/notify": {"internal/engine", "snapshot", "internal/store", "arena", "evict", "expire", "index"},
	"snapshot":        {"evict"},
	"internal/store":  {"evict"},
	"arena":           {"evict", "index"},
	"evict":           {"internal/sys/disk"},
	"expire":          {"internal/sys/disk"},
	"index":           {"internal/sys/disk"},
}

func within(pkg, tree string) bool { return pkg == tree || strings.HasPrefix(pkg, tree+"/") }

func layerOf(t *testing.T, pkg string) (row int, tree string) {
	for row, trees := range layers {
		if i := slices.IndexFunc(trees, func(tree string) bool { return within(pkg, tree) }); i >= 0 {
			return row, trees[i]
		}
	}
	t.Fatalf("give package %s a place in the layers", pkg)
	return 0, ""
}

// moduleImports returns the imports of each package, on any platform, but not of its tests.
// The module's own packages are named by their folders.
func moduleImports(t *testing.T) map[string][]string {
	imports := map[string][]string{}
	must(t, fs.WalkDir(os.DirFS(".."), ".", func(name string, d fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case d.IsDir() && name != "." && (d.Name() == "testdata" || strings.ContainsAny(d.Name()[:1], "._")):
			return fs.SkipDir
		case path.Ext(name) != ".go" || strings.HasSuffix(name, "_test.go"):
			return nil
		}
		file, err := parser.ParseFile(token.NewFileSet(), filepath.Join("..", name), nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		for _, spec := range file.Imports {
			imports[path.Dir(name)] = append(imports[path.Dir(name)], strings.Trim(spec.Path.Value, `"`))
		}
		return nil
	}))
	return imports
}

func TestImportsRunOneWay(t *testing.T) {
	t.Parallel()
	rootRow, _ := layerOf(t, ".")
	imports := moduleImports(t)
	if !slices.Contains(imports["."], module+"/internal/engine") {
		t.Fatal("the module's source was not found")
	}
	for pkg, list := range imports {
		row, tree := layerOf(t, pkg)
		forbidden := strangers[tree]
		if row < rootRow {
			forbidden = []string{"internal/engine", "internal/store"}
		}
		for _, imported := range list {
			if imported == "unsafe" && pkg != "internal/sys/mem" && tree != "bench" {
				t.Errorf("%s imports unsafe", pkg)
			}
			if !within(imported, module) {
				continue
			}
			other := path.Clean("." + strings.TrimPrefix(imported, module))
			otherRow, otherTree := layerOf(t, other)
			if otherTree != tree && otherRow <= row || slices.ContainsFunc(forbidden, func(tree string) bool { return within(other, tree) }) {
				t.Errorf("%s imports %s", pkg, other)
			}
		}
	}
}

func TestRootLinksNoNetworkAndNoPrometheus(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("go"); err != nil {
		t.Skip("it needs the go command")
	}
	out, err := exec.Command("go", "list", "-deps", module).Output()
	must(t, err)
	deps := strings.Fields(string(out))
	if !slices.Contains(deps, module) {
		t.Fatalf("go list gave %q", out)
	}
	for _, dep := range deps {
		// x/sys/windows needs net for its types alone.
		if dep == "net" && runtime.GOOS != "windows" || within(dep, "net/http") || regexp.MustCompile("redis|redcon|prometheus").MatchString(dep) {
			t.Errorf("the root package links %s", dep)
		}
	}
}
