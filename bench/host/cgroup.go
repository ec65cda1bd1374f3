package host

import (
	"errors"
	"fmt"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
)

const cgroupRoot = "/sys/fs/cgroup"

// A Cgroup limits the memory, page cache included, of the processes that are added to it.
type Cgroup struct{ dir string }

// NewCgroup creates one, which the caller must remove. Any error matches ErrUnavailable.
func NewCgroup(limit int64) (*Cgroup, error) {
	membership, err := os.ReadFile("/proc/self/cgroup")
	if err != nil {
		return nil, noCgroup(err)
	}
	parents, limitFile := cgroupPlaces(string(membership))
	err = errors.New("there is no memory controller")
	for _, parent := range parents {
		var g Cgroup
		g.dir, err = os.MkdirTemp(parent, "thermos-bench-")
		if err != nil {
			continue
		}
		err = g.write(limitFile, limit)
		if err == nil {
			return &g, nil
		}
		err = errors.Join(err, g.Remove())
	}
	return nil, noCgroup(err)
}

// cgroupPlaces returns the folders in which to try, from the text of /proc/self/cgroup.
// Inside the process's own group, its limits still hold. Version 2 allows that only
// in the root, since no other group may have both processes and limited children.
func cgroupPlaces(membership string) (parents []string, limitFile string) {
	for line := range strings.Lines(membership) {
		switch fields := strings.SplitN(strings.TrimSpace(line), ":", 3); {
		case len(fields) < 3:
		case slices.Contains(strings.Split(fields[1], ","), "memory"):
			return []string{path.Join(cgroupRoot, "memory", fields[2])}, "memory.limit_in_bytes"
		case fields[1] == "":
			parents = slices.Compact([]string{path.Join(cgroupRoot, fields[2]), path.Join(cgroupRoot, path.Dir(fields[2]))})
		}
	}
	return parents, "memory.max"
}

func noCgroup(cause error) error {
	var pathErr *os.PathError
	if errors.As(cause, &pathErr) {
		cause = pathErr.Err // the path is a random one
	}
	return fmt.Errorf("a memory cgroup is %w (%w)", ErrUnavailable, cause)
}

// Add moves a process into the group.
func (g *Cgroup) Add(pid int) error {
	if err := g.write("cgroup.procs", int64(pid)); err != nil {
		return noCgroup(err)
	}
	return nil
}

// Remove removes the group, whose processes must have ended.
func (g *Cgroup) Remove() error { return os.Remove(g.dir) }

// write does not create the file: in a real cgroup, it is there.
func (g *Cgroup) write(file string, value int64) error {
	f, err := os.OpenFile(path.Join(g.dir, file), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = f.WriteString(strconv.FormatInt(value, 10))
	return errors.Join(err, f.Close())
}
