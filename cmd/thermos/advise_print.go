package main

import (
	"fmt"
	"math"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/thermos-cache/thermos/internal/advise"
	"github.com/thermos-cache/thermos/internal/text/escape"
	"github.com/thermos-cache/thermos/internal/text/units"
)

func (c *call) printAdvice(r *advise.Report) {
	sample := "every key"
	if r.OneIn > 1 {
		sample = "one key in " + units.FormatCount(r.OneIn)
	}
	c.field("Cache", "%s, %v", units.FormatSize(r.MaxMemory), r.Policy)
	c.field("Recording", "%s of %s", units.FormatDuration(time.Duration(r.Seconds*float64(time.Second))), sample)
	c.field("Reads", "%s, of which %.1f%% were hits", units.FormatCount(r.Reads), 100*r.HitRatio)

	c.heading("\n%-17s %6s", "MAXMEMORY", "HITS")
	for _, e := range r.Sizes() {
		remark := ""
		if e.MaxMemory > r.MaxMemory && !e.Filled {
			remark = "not filled"
		}
		c.printEstimate(r, e, units.FormatSize(e.MaxMemory), remark)
	}
	c.heading("\n%-17s %6s", "POLICY", "HITS")
	for _, e := range r.Policies() {
		c.printEstimate(r, e, e.Policy.String(), "")
	}
	c.printFamilies(r)
	c.printf("\n")
	for _, sentence := range r.Advice {
		c.printf("%s\n", wrap(sentence))
	}
}

func (c *call) printEstimate(r *advise.Report, e advise.Estimate, label, remark string) {
	const width = 40
	colour, cells := cyan, int(math.Round(e.HitRatio*width))
	switch {
	case e.MaxMemory == r.MaxMemory && e.Policy == r.Policy:
		colour, remark = green, "now"
	case !e.Reliable:
		remark = "unreliable"
	}
	bar := c.paint(colour, strings.Repeat("█", cells)) + c.paint(faint, strings.Repeat("·", width-cells))
	c.printf("%s\n", strings.TrimSpace(fmt.Sprintf("%-17s %5.1f%%  %s  %s", label, 100*e.HitRatio, bar, remark)))
}

// printFamilies gives each cause as a share of all misses, so that the cells add up across and down.
func (c *call) printFamilies(r *advise.Report) {
	const most = 20
	const layout = "%13s %7s %11s %8s %8s %8s  %s"
	c.heading("\n"+layout, "MISSES", "SHARE", "NEVER SEEN", "EXPIRED", "EVICTED", "DELETED", "FAMILY")
	all := r.Misses()
	share := func(n int64) string { return units.FormatShare(n, all) }
	for _, f := range r.Families[:min(len(r.Families), most)] {
		name := escape.Key(f.Name)
		if f.Table {
			name = "table " + name
		}
		c.printf(layout+"\n", units.FormatCount(f.Misses), share(f.Misses), share(f.NeverSeen), share(f.Expired), share(f.Evicted), share(f.Deleted), name)
	}
	if rest := len(r.Families) - most; rest > 0 {
		c.printf("and %s, which --json lists\n", units.Counted(rest, "more family", "more families"))
	}
}

// wrap breaks a sentence at spaces, to fit a terminal.
func wrap(sentence string) string {
	const width = 80
	var text strings.Builder
	column := 0
	for i, word := range strings.Split(sentence, " ") {
		length := utf8.RuneCountInString(word)
		if i > 0 && column+1+length > width {
			text.WriteString("\n ")
			column = 1
		}
		if i > 0 {
			text.WriteByte(' ')
			column++
		}
		text.WriteString(word)
		column += length
	}
	return text.String()
}
