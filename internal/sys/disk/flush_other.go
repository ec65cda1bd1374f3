//go:build !linux

package disk

import "github.com/edsrzf/mmap-go"

func flush(data mmap.MMap) error { return data.Flush() }
