package replay

import (
	"testing"

	"pgregory.net/rapid"
)

func TestWindowAgreesWithASet(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.IntRange(1, 700).Draw(t, "size")
		window, seen, highest := New(size), map[int]bool{}, 0
		for _, step := range rapid.SliceOfN(rapid.IntRange(-size-2, 3*size), 1, 300).Draw(t, "steps") {
			n := max(0, highest+step)
			want := !seen[n] && highest-n < size
			if got := window.Accept(uint64(n)); got != want {
				t.Fatalf("Accept(%d) = %v with %d the highest", n, got, highest)
			}
			seen[n], highest = true, max(highest, n)
		}
	})
}
