package topology

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/overlayd/overlayd/overlay"
)

const (
	// radioRange is how far a radio reaches, in metres.
	radioRange = 100
	// backboneSpacing leaves no point of a full lattice out of radio range.
	backboneSpacing = 140
	// nodesPerBackboneNode sets the size of the backbone, and so the density of radios.
	nodesPerBackboneNode = 5
	// moveStep is how often the links of moving nodes are worked out again.
	moveStep = 500 * time.Millisecond
	// DefaultSpeed is the top speed of a moving node, in m/s.
	DefaultSpeed = 5
)

// Field describes radios scattered over an area that a wired backbone covers.
type Field struct {
	// Nodes counts all nodes. The first Wired of them, by default a fifth, are the backbone.
	Nodes, Wired int
	// Leaves makes the radios relay for nobody.
	Leaves bool
	// Move is how long the radios move for, each towards one random waypoint after
	// another, at between half of Speed and all of it.
	Move  time.Duration
	Speed float64
}

// Generate lays out the field, and returns the events that movement causes.
// Links that movement will create are in the graph from the start, as Absent.
func (f Field) Generate(random *rand.Rand) (*Graph, []Event) {
	wired := min(f.Nodes, cmp.Or(f.Wired, max(1, f.Nodes/nodesPerBackboneNode)))
	s := scene{
		graph: Numbered(f.Nodes), random: random, wired: wired, speed: cmp.Or(f.Speed, DefaultSpeed),
		columns: int(math.Ceil(math.Sqrt(float64(wired)))), links: map[[2]int]int{},
	}
	s.graph.Name = fmt.Sprintf("field of %d, %d wired", f.Nodes, wired)
	for i := range f.Nodes {
		s.place(i)
		s.graph.Nodes[i].Leaf = f.Leaves && i >= wired
	}
	s.inRange = make([]bool, len(s.graph.Links))
	s.relink(0)
	for at := moveStep; at <= f.Move && !s.tooLarge(); at += moveStep {
		for i := wired; i < f.Nodes; i++ {
			s.walk(&s.walkers[i])
		}
		s.relink(at)
	}
	return s.graph, s.events
}

// scene is a field while it is being generated.
type scene struct {
	graph          *Graph
	random         *rand.Rand
	wired, columns int
	speed          float64
	walkers        []walker
	links          map[[2]int]int // the radio link between two nodes, by their indexes
	inRange        []bool         // by link
	events         []Event
}

// tooLarge is true once Open would refuse the field, so that it need not be finished.
func (s *scene) tooLarge() bool { return len(s.graph.Links) > MaxLinks || len(s.events) > MaxEvents }

type walker struct {
	at, waypoint Point
	speed        float64
}

func (s *scene) place(i int) {
	var at Point
	if i >= s.wired {
		at = s.anywhere()
	} else {
		at = Point{X: float64(i%s.columns) * backboneSpacing, Y: float64(i/s.columns) * backboneSpacing}
		if i%s.columns > 0 {
			s.graph.Connect(nodeID(i-1), nodeID(i))
		}
		if i >= s.columns {
			s.graph.Connect(nodeID(i-s.columns), nodeID(i))
		}
	}
	s.graph.Nodes[i].At = &at
	s.walkers = append(s.walkers, walker{at: at, waypoint: at})
}

// anywhere picks a point in the square around a random backbone node.
func (s *scene) anywhere() Point {
	centre := s.walkers[s.random.IntN(s.wired)].at
	return Point{
		X: centre.X + (s.random.Float64()-0.5)*backboneSpacing,
		Y: centre.Y + (s.random.Float64()-0.5)*backboneSpacing,
	}
}

func (s *scene) walk(w *walker) {
	if w.at == w.waypoint {
		w.waypoint, w.speed = s.anywhere(), s.speed*(1+s.random.Float64())/2
	}
	dx, dy := w.waypoint.X-w.at.X, w.waypoint.Y-w.at.Y
	if part := w.speed * moveStep.Seconds() / math.Hypot(dx, dy); part < 1 {
		w.at = Point{X: w.at.X + part*dx, Y: w.at.Y + part*dy}
	} else {
		w.at = w.waypoint
	}
}

// relink makes and breaks the radio links to match where the nodes are now.
func (s *scene) relink(at time.Duration) {
	reaches := func(a, b int) bool {
		dx, dy := s.walkers[a].at.X-s.walkers[b].at.X, s.walkers[a].at.Y-s.walkers[b].at.Y
		return dx*dx+dy*dy <= radioRange*radioRange
	}
	for i, link := range s.graph.Links {
		if s.inRange[i] && !reaches(int(link.A-1), int(link.B-1)) {
			s.inRange[i] = false
			s.events = append(s.events, Event{At: at, Action: FailLink, Link: i})
		}
	}
	for b := s.wired; b < len(s.walkers) && !s.tooLarge(); b++ {
		for a := range b {
			// Two leaves have nothing to relay for each other, so they keep no link.
			if reaches(a, b) && !s.graph.Nodes[a].Leaf {
				s.bringInRange(a, b, at)
			}
		}
	}
}

func (s *scene) bringInRange(a, b int, at time.Duration) {
	link, known := s.links[[2]int{a, b}]
	if !known {
		link = len(s.graph.Links)
		s.links[[2]int{a, b}] = link
		s.inRange = append(s.inRange, false)
		s.graph.Links = append(s.graph.Links, Link{
			A: nodeID(a), B: nodeID(b), Medium: overlay.Wireless, Absent: at > 0,
			Delay: DefaultWirelessDelay, Capacity: DefaultWirelessCapacity,
		})
	}
	if !s.inRange[link] && at > 0 {
		s.events = append(s.events, Event{At: at, Action: RestoreLink, Link: link})
	}
	s.inRange[link] = true
}
