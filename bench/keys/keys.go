// Package keys makes the keys and values of the benchmarks, and chooses among them.
package keys

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
)

// Size is the length of every key: a prefix, then the ID.
const Size = 16

const prefix = "thermos:"

// An ID is the number of a key.
type ID uint64

// Put writes the key to the first Size bytes of dst.
func (id ID) Put(dst []byte) {
	copy(dst, prefix)
	binary.BigEndian.PutUint64(dst[len(prefix):], uint64(id))
}

// IDOf is the inverse of Put.
func IDOf(key []byte) ID { return ID(binary.BigEndian.Uint64(key[len(prefix):])) }

// Noise returns n bytes that cannot be compressed.
func Noise(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b) // never fails
	return b
}

// Uniform returns a source of IDs below n that are all equally likely.
func Uniform(n int, seed uint64) func() ID {
	r := rand.New(rand.NewPCG(seed, 0))
	return func() ID { return ID(r.IntN(n)) }
}

const scatter = 2654435761 // a prime above any n, so multiplying by it is a permutation

// Zipf returns a source of IDs below n, of which the k-th most popular comes in
// proportion to k^-0.99. It uses the method of Gray et al., as YCSB does. The popular
// IDs are scattered, so that they are not neighbours in a cache that was filled in order.
func Zipf(n int, seed uint64) func() ID {
	const theta = 0.99
	var zeta float64
	for k := range n {
		zeta += math.Pow(float64(k+1), -theta)
	}
	zeta2 := 1 + math.Pow(2, -theta)
	eta := (1 - math.Pow(2/float64(n), 1-theta)) / (1 - zeta2/zeta)
	r := rand.New(rand.NewPCG(seed, 0))
	return func() ID {
		var rank ID
		switch u := r.Float64(); {
		case u*zeta >= zeta2:
			rank = ID(float64(n) * math.Pow(eta*u-eta+1, 1/(1-theta)))
		case u*zeta >= 1:
			rank = 1
		}
		return rank * scatter % ID(n)
	}
}

// ExactZipf is Zipf with any exponent, and without the approximation, which is a point
// too kind to a hit ratio. It is slower.
func ExactZipf(n int, theta float64, seed uint64) func() ID {
	sums, sum := make([]float64, n), 0.0
	for k := range sums {
		sum += math.Pow(float64(k+1), -theta)
		sums[k] = sum
	}
	r := rand.New(rand.NewPCG(seed, 0))
	return func() ID {
		rank, _ := slices.BinarySearch(sums, r.Float64()*sum)
		return ID(rank) * scatter % ID(n)
	}
}
