package tables

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"testing"

	"github.com/thermos-cache/thermos"
	"github.com/thermos-cache/thermos/internal/testkit"
	"github.com/thermos-cache/thermos/share"
)

const victimVariable = "THERMOS_TEST_TABLE_VICTIM"

// TestVictim is the process that the next test kills. It prints each edition that it has ended.
func TestVictim(t *testing.T) {
	dir := os.Getenv(victimVariable)
	if dir == "" {
		t.Skip("another test runs it")
	}
	c, err := thermos.Open(dir, thermos.Options{MaxMemory: 1 << 20})
	must(t, err)
	table, err := thermos.NewTable(c, "rows", options{Tags: byGroup})
	must(t, err)
	for edition := int64(1); ; edition++ {
		for id := range 4 {
			must(t, table.Set(t.Context(), id, row{id, "g", edition}))
		}
		if edition%2 == 0 {
			must(t, table.Clear(t.Context()))
		} else {
			must(t, table.Invalidate(t.Context(), "g"))
		}
		_, err := fmt.Println(edition)
		must(t, err)
	}
}

func TestWhatWasEndedStaysSoAfterAKill(t *testing.T) {
	t.Parallel()
	random := testkit.Seeded(t, 3)
	for range testkit.Rounds(3, 100) {
		dir := testkit.ScratchDir(t)
		victim := exec.Command(os.Args[0], "-test.run=^TestVictim$")
		victim.Env = append(os.Environ(), victimVariable+"="+dir)
		out, err := victim.StdoutPipe()
		must(t, err)
		testkit.Start(t, victim)
		var ended int64
		for lines, killAt := bufio.NewScanner(out), 1+random.Int64N(300); lines.Scan(); {
			ended, err = strconv.ParseInt(lines.Text(), 10, 64)
			must(t, err)
			if ended == killAt {
				must(t, victim.Process.Kill())
			}
		}
		_ = victim.Wait() // it was killed
		c, err := thermos.Open(dir, thermos.Options{})
		must(t, err)
		table, err := thermos.NewTable(c, "rows", options{Tags: byGroup})
		must(t, err)
		must(t, table.Set(t.Context(), 9, row{9, "g", 0})) // which makes the marks anew
		got, err := table.GetMany(t.Context(), []int{0, 1, 2, 3})
		for _, v := range got {
			if v.Edition <= ended {
				t.Errorf("%v is back, though edition %d was ended", v, ended)
			}
		}
		must(t, err)
		must(t, c.Close())
	}
}

func TestTableGoesOnWhenItsProcessBecomesTheOwner(t *testing.T) {
	t.Parallel()
	testkit.NeedUnixSockets(t)
	r, dir := &rig{T: t, settle: func() {}}, testkit.ScratchDir(t)
	var caches [3]*share.Cache
	for i := range caches {
		var err error
		caches[i], err = share.Open(dir, thermos.Options{MaxMemory: 4 << 20})
		must(t, err)
		r.closing(caches[i])
	}
	var s source
	r.a, r.b = caches[1], caches[2]
	a, b := pair(r, options{Load: s.load, Tags: byGroup, Decoded: 10})
	heat(r, a, 1, row{1, "g", 0})
	heat(r, b, 1, row{1, "g", 0})
	finish := s.begin(r, a, 2)
	must(t, caches[0].Close())
	s.edition.Add(1)
	must(t, b.Invalidate(context.Background(), "g"))
	v, err := finish()
	must(t, err)
	equal(r, "the value of the load that was under way", v, row{2, "g", 0})
	for _, table := range []*rows{a, b} {
		heat(r, table, 1, row{1, "g", 1})
		wantValue(r, table, 2, row{2, "g", 1})
	}
}
