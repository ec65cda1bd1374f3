package manual

import (
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	link        = regexp.MustCompile(`\]\(([^):]+)\)`)
	heading     = regexp.MustCompile(`(?m)^#+ (.*)`)
	notInAnchor = regexp.MustCompile(`[^\w -]`)
)

func TestLinksLeadSomewhere(t *testing.T) {
	t.Parallel()
	all, anchors := pages(t), map[string][]string{}
	for _, page := range all {
		for _, title := range captures(heading, page.Prose()) {
			anchor := strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(title), ""), " ", "-")
			anchors[page.Path] = append(anchors[page.Path], anchor)
		}
	}
	for _, page := range all {
		for _, target := range captures(link, page.Prose()) {
			file, anchor, _ := strings.Cut(target, "#")
			if file == "" {
				file = path.Base(page.Path)
			}
			file = path.Join(path.Dir(page.Path), file)
			if _, err := os.Stat(path.Join(root, file)); err != nil || anchor != "" && !slices.Contains(anchors[file], anchor) {
				t.Errorf("%s links to %s, which is not there", page.Path, target)
			}
		}
	}
}
