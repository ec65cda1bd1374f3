package engine_test

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/thermos-cache/thermos/internal/sys/disk"
)

// A crashDisk models what a disk may hold after a power cut. It knows each file as
// of its last sync and every state that each block has been seen in since, and the
// same of the folder's names. An image takes any of them, block by block.
type crashDisk struct {
	t     *testing.T
	dir   string
	block int
	files map[string]*crashFile   // as they are now
	names map[string][]*crashFile // what each name has meant since the folder's last sync; nil for nothing
	// crashPoint is called before each change to the folder, and each sync.
	crashPoint func()
}

type crashFile struct {
	sizes  []int
	blocks [][][]byte // by block, the durable state first
}

func newCrashDisk(t *testing.T, dir string, block int) *crashDisk {
	d := &crashDisk{t: t, dir: dir, block: block, files: map[string]*crashFile{}, names: map[string][]*crashFile{}}
	for name := range readFolder(t, dir) {
		d.files[name] = &crashFile{}
		d.names[name] = []*crashFile{d.files[name]}
		d.observeFile(name, true)
	}
	return d
}

func (d *crashDisk) observeFile(name string, synced bool) {
	f := d.files[name]
	data, err := os.ReadFile(filepath.Join(d.dir, name))
	if f == nil || err != nil {
		return // a mapping of a file that has been deleted
	}
	if synced {
		*f = crashFile{}
	}
	if !slices.Contains(f.sizes, len(data)) {
		f.sizes = append(f.sizes, len(data))
	}
	for i := 0; i*d.block < len(data); i++ {
		if i == len(f.blocks) {
			f.blocks = append(f.blocks, nil)
			if !synced {
				f.blocks[i] = [][]byte{nil}
			}
		}
		now := data[i*d.block : min((i+1)*d.block, len(data))]
		if seen := f.blocks[i]; len(seen) == 0 || !bytes.Equal(seen[len(seen)-1], now) {
			f.blocks[i] = append(seen, bytes.Clone(now))
		}
	}
}

// observe notes the present state of every block, which the kernel might write back now.
func (d *crashDisk) observe() {
	for name := range d.files {
		d.observeFile(name, false)
	}
}

func (d *crashDisk) bind(name string, f *crashFile) {
	if len(d.names[name]) == 0 {
		d.names[name] = []*crashFile{nil}
	}
	d.names[name] = append(d.names[name], f)
	d.files[name] = f
	if f == nil {
		delete(d.files, name)
	}
}

func (d *crashDisk) Before(op disk.Op, name string, _ int64) error {
	if !op.Changes() {
		return nil
	}
	if op == disk.OpRemove {
		d.observeFile(name, false)
	}
	if d.crashPoint != nil {
		// It opens another cache, and lockcheck would take the locks that this goroutine holds for that one's.
		var other sync.WaitGroup
		other.Go(d.crashPoint)
		other.Wait()
	}
	return nil
}

func (d *crashDisk) After(op disk.Op, name string) {
	switch op {
	case disk.OpCreate:
		d.bind(name, &crashFile{sizes: []int{0}})
	case disk.OpRemove:
		d.bind(name, nil)
	case disk.OpRename:
		d.bind(name, d.files[name+disk.TempSuffix])
		d.bind(name+disk.TempSuffix, nil)
	case disk.OpSync:
		d.observeFile(name, true)
	case disk.OpSyncDir:
		clear(d.names)
		for name, f := range d.files {
			d.names[name] = []*crashFile{f}
		}
	default:
	}
}

// image returns the files after a power cut now.
func (d *crashDisk) image(rng *rand.Rand) map[string][]byte {
	d.observe()
	// Cuts that lose nearly nothing or nearly everything find other faults than even ones.
	newest := [...]float64{0, 0.1, 0.5, 0.9, 0.99, 0.998}[rng.IntN(6)]
	pick := func(n int) int {
		switch {
		case rng.Float64() < newest:
			return n - 1
		case rng.IntN(2) == 0:
			return 0
		}
		return rng.IntN(n)
	}
	image := map[string][]byte{}
	for _, name := range slices.Sorted(maps.Keys(d.names)) {
		f := d.names[name][pick(len(d.names[name]))]
		if f == nil {
			continue
		}
		data := make([]byte, f.sizes[pick(len(f.sizes))])
		for i := 0; i < len(f.blocks) && i*d.block < len(data); i++ {
			copy(data[i*d.block:], f.blocks[i][pick(len(f.blocks[i]))])
		}
		image[name] = data
	}
	return image
}
