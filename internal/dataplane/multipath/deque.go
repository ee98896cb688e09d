package multipath

// deque is a queue in a ring that grows as needed. Its users bound it.
type deque[T any] struct {
	ring       []T
	head, size int
}

func (d *deque[T]) len() int { return d.size }

func (d *deque[T]) at(i int) *T { return &d.ring[(d.head+i)&(len(d.ring)-1)] }

func (d *deque[T]) push(v T) {
	if d.size == len(d.ring) {
		ring := make([]T, max(4, 2*d.size))
		n := copy(ring, d.ring[d.head:])
		copy(ring[n:], d.ring[:d.head])
		d.ring, d.head = ring, 0
	}
	*d.at(d.size) = v
	d.size++
}

func (d *deque[T]) pop() T { return d.take(0) }

func (d *deque[T]) popLast() T {
	var zero T
	d.size--
	v := *d.at(d.size)
	*d.at(d.size) = zero
	return v
}

// take removes the element at i, moving those before it along.
func (d *deque[T]) take(i int) T {
	v := *d.at(i)
	for ; i > 0; i-- {
		*d.at(i) = *d.at(i - 1)
	}
	var zero T
	*d.at(0) = zero
	d.head = (d.head + 1) & (len(d.ring) - 1)
	d.size--
	return v
}
