package topology

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	"github.com/overlayd/overlayd/overlay"
)

// The figures of a link for which none are given.
const (
	DefaultDelay    = time.Millisecond
	DefaultCapacity = 1e9

	DefaultWirelessDelay    = 2 * time.Millisecond
	DefaultWirelessCapacity = 50e6
)

// Connect adds a wired link with the default figures, and returns it for
// adjustment. The pointer is good until the next link is added.
func (g *Graph) Connect(a, b overlay.NodeID) *Link {
	g.Links = append(g.Links, Link{A: a, B: b, Delay: DefaultDelay, Capacity: DefaultCapacity})
	return &g.Links[len(g.Links)-1]
}

// Add returns the id of the named node, adding it if it is new.
func (g *Graph) Add(name string) overlay.NodeID {
	if id := g.ID(name); id != 0 {
		return id
	}
	g.Nodes = append(g.Nodes, Node{Name: name})
	return nodeID(len(g.Nodes) - 1)
}

// Sketch builds a graph from a list of links, such as "S-A A-B:20ms B~C". A
// dash is a wire, a tilde is a radio, and a one-way delay may follow. Nodes get
// their ids in order of appearance. It is for tests, and panics on a bad list.
func Sketch(links string) *Graph {
	g := &Graph{Name: "sketch"}
	for word := range strings.FieldsSeq(links) {
		ends, delay, timed := strings.Cut(word, ":")
		cut := strings.IndexAny(ends, "-~")
		if cut < 0 {
			g.Add(ends)
			continue
		}
		link := g.Connect(g.Add(ends[:cut]), g.Add(ends[cut+1:]))
		if ends[cut] == '~' {
			link.Medium = overlay.Wireless
		}
		if timed {
			var err error
			link.Delay, err = time.ParseDuration(delay)
			if err != nil {
				panic(err)
			}
		}
	}
	return g
}

// Numbered returns a graph of n nodes, each named by its id, with no links.
func Numbered(n int) *Graph {
	g := &Graph{Nodes: make([]Node, n)}
	for i := range g.Nodes {
		g.Nodes[i].Name = strconv.Itoa(i + 1)
	}
	return g
}

// Line returns nodes 1 to n in a row.
func Line(n int) *Graph {
	g := Grid(n, 1)
	g.Name = fmt.Sprintf("line of %d", n)
	return g
}

// Grid returns a lattice, numbered row by row from 1.
func Grid(width, height int) *Graph {
	g := Numbered(width * height)
	g.Name = fmt.Sprintf("%d by %d grid", width, height)
	for i := range g.Nodes {
		column, row := i%width, i/width
		g.Nodes[i].At = &Point{X: float64(column), Y: float64(-row)}
		if column > 0 {
			g.Connect(nodeID(i-1), nodeID(i))
		}
		if row > 0 {
			g.Connect(nodeID(i-width), nodeID(i))
		}
	}
	return g
}

// Random returns a connected graph of n nodes, at least two, with a mean degree
// near three and a bit of everything: uneven delays, parallel links, lossy
// radios and leaves.
func Random(random *rand.Rand, n int) *Graph {
	g := Numbered(n)
	g.Name = fmt.Sprintf("random graph of %d", n)
	connect := func(a, b overlay.NodeID) {
		link := g.Connect(a, b)
		link.Delay = time.Duration(200+random.IntN(20_000)) * time.Microsecond
		if random.IntN(3) == 0 {
			link.Medium, link.Capacity = overlay.Wireless, DefaultWirelessCapacity
			link.Loss = float64(random.IntN(4)) / 100
		}
	}
	relays := []overlay.NodeID{1}
	for _, id := range g.IDs()[1:] {
		connect(relays[random.IntN(len(relays))], id)
		g.Node(id).Leaf = random.IntN(8) == 0
		if !g.Node(id).Leaf {
			relays = append(relays, id)
		}
	}
	for range n / 2 {
		a := random.IntN(n)
		connect(nodeID(a), nodeID((a+1+random.IntN(n-1))%n))
	}
	for range 1 + n/10 {
		twin := g.Links[random.IntN(len(g.Links))]
		connect(twin.A, twin.B)
	}
	return g
}
