//go:build !linux

package mem

import "math"

// Available returns the bytes of RAM that the process may use. Only Linux reads
// so far ahead that the arena needs to know.
func Available() int64 { return math.MaxInt64 }
