package disk

import "github.com/zeebo/xxh3"

// An Incarnation names one folder, on one mount, during one run of the operating system.
// If the last owner left the same one, no power cut, no lost volume and no copy lies
// between its writes and this open: the page cache held them all. Zero means that the
// system cannot tell.
type Incarnation uint64

// Incarnation returns the folder's incarnation. Deleting the lock files does not change it,
// unless release 1 or a copy made them.
func (d *Dir) Incarnation() Incarnation {
	origin := d.folder().origin()
	if origin == "" {
		return 0
	}
	return Incarnation(xxh3.HashString(origin) | 1)
}
