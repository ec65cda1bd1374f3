package mem

import (
	"math"
	"os"
	"path"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sys/unix"
)

// Available gives the bytes of RAM that the process may use, page cache included:
// the machine's, or its control group's limit if that is lower.
var Available = sync.OnceValue(func() int64 {
	limit := int64(math.MaxInt64)
	var info unix.Sysinfo_t
	if unix.Sysinfo(&info) == nil {
		limit = int64(info.Totalram) * int64(info.Unit)
	}
	groups, _ := os.ReadFile("/proc/self/cgroup") // none if /proc is hidden
	for line := range strings.Lines(string(groups)) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		switch {
		case len(fields) < 3:
		case fields[1] == "":
			limit = min(limit, unifiedLimit("/sys/fs/cgroup", fields[2]))
		case fields[1] == "memory":
			limit = min(limit, groupLimit("/sys/fs/cgroup/memory", fields[2], "memory.limit_in_bytes"))
		}
	}
	return limit
})

// groupLimit returns the lowest limit of a group and its ancestors.
func groupLimit(mount, group, file string) int64 {
	limit := int64(math.MaxInt64)
	for ; ; group = path.Dir(group) {
		text, _ := os.ReadFile(path.Join(mount, group, file)) // absent where there is no limit
		if n, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64); err == nil {
			limit = min(limit, n)
		}
		if group == path.Dir(group) {
			return limit
		}
	}
}

// unifiedLimit is for cgroup v2, which takes pages away from memory.high on.
func unifiedLimit(mount, group string) int64 {
	return min(groupLimit(mount, group, "memory.max"), groupLimit(mount, group, "memory.high"))
}
