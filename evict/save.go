package evict

import "encoding/binary"

// Save returns what a checkpoint needs to make sense of its lru fields:
//
//	| family (1) | length of the clock (2) | clock | what the adaptive policy learned |
func Save(r *Ranker, a *Adaptive) []byte {
	b := r.Clock.Append([]byte{byte(r.Family()), 0, 0})
	binary.LittleEndian.PutUint16(b[1:], uint16(len(b)-3))
	return a.AppendLearned(b)
}

// Restore takes back what Save gave. From bytes that make no sense it takes nothing.
func Restore(r *Ranker, a *Adaptive, b []byte) {
	if len(b) < 3 || Family(b[0]) < Recency || Family(b[0]) > Learned {
		return
	}
	end := 3 + int(binary.LittleEndian.Uint16(b[1:]))
	if end <= len(b) && r.Clock.Restore(b[3:end]) {
		r.SetFamily(Family(b[0]))
		a.RestoreLearned(b[end:])
	}
}
