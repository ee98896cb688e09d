package topology

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/overlayd/overlayd/overlay"
)

// draft is a graph as a file lists it. Each format fills one in, and build gives
// it meaning, so that an attribute means the same in all of them.
type draft struct {
	source
	title string
	nodes []element
	links []element
	// etx is set if a link's cost is its expected number of transmissions.
	etx bool
}

// element is a node or a link.
type element struct {
	offset int
	// name is a node's id; from and to are a link's ends.
	name, from, to string
	// oneWay is set on a link that may be listed again for its other direction.
	oneWay     bool
	attributes attributes
}

func (d *draft) addNode(node element) error {
	if len(d.nodes) == MaxNodes {
		return d.errorf(node.offset, "there are more nodes than the limit of %d; simulate a part of the network", MaxNodes)
	}
	node.name = strings.TrimSpace(node.name)
	d.nodes = append(d.nodes, node)
	return nil
}

func (d *draft) addLink(link element) error {
	if len(d.links) == 2*MaxLinks { // each direction may be listed
		return d.tooManyLinks(link)
	}
	link.from, link.to = strings.TrimSpace(link.from), strings.TrimSpace(link.to)
	d.links = append(d.links, link)
	return nil
}

func (d *draft) tooManyLinks(link element) error {
	return d.errorf(link.offset, "there are more links than the limit of %d; simulate a part of the network", MaxLinks)
}

// builder turns a draft into a graph.
type builder struct {
	*draft
	graph *Graph
	ids   map[string]overlay.NodeID
	// onEarth is set for a node whose place is a longitude and latitude.
	onEarth []bool
	// unanswered holds the one-way links whose other direction has not been seen.
	unanswered map[heading][]int

	selfLinks, paired, fromETX, unitless int
}

type heading struct {
	from, to overlay.NodeID
	medium   overlay.Medium
}

func (d *draft) build() (*Graph, error) {
	if len(d.nodes) == 0 {
		return nil, d.errorf(0, "the graph has no nodes")
	}
	b := &builder{
		draft: d, graph: &Graph{Name: strings.TrimSpace(d.title)},
		ids: map[string]overlay.NodeID{}, unanswered: map[heading][]int{},
	}
	for _, node := range d.nodes {
		if err := b.node(node); err != nil {
			return nil, d.errorf(node.offset, "%w", err)
		}
	}
	for _, link := range d.links {
		if err := b.link(link); err != nil {
			return nil, d.errorf(link.offset, "%w", err)
		}
		if len(b.graph.Links) > MaxLinks {
			return nil, d.tooManyLinks(link)
		}
	}
	b.note(b.selfLinks, "from a node to itself: left out")
	b.note(b.paired, "listed once in each direction: counted as one link each")
	b.note(b.fromETX, "with an ETX but no loss: 1 - 1/sqrt(ETX) is lost each way")
	b.note(b.unitless, "with a delay or capacity that has no unit: ignored; name it delay_ms or capacity_mbps")
	b.fillDelays()
	b.fillCapacities()
	return b.graph, nil
}

// note tells the user what was done about some links, if there were any.
func (b *builder) note(links int, what string) {
	noun := "links"
	if links == 1 {
		noun = "link"
	}
	if links > 0 {
		b.graph.Notes = append(b.graph.Notes, fmt.Sprintf("%d %s %s", links, noun, what))
	}
}

func (b *builder) node(e element) error {
	if e.name == "" {
		return errors.New("a node has no id")
	}
	if b.ids[e.name] != 0 {
		return fmt.Errorf("two nodes have the id %s", excerpt(e.name))
	}
	r := reading{attributes: e.attributes}
	node := Node{Name: e.name, Label: cmp.Or(e.attributes["label"], e.attributes["name"]), Leaf: r.flag("leaf")}
	var onEarth bool
	node.At, onEarth = r.place()
	b.ids[e.name] = nodeID(len(b.graph.Nodes))
	b.graph.Nodes, b.onEarth = append(b.graph.Nodes, node), append(b.onEarth, onEarth)
	return r.err
}

func (b *builder) link(e element) error {
	for _, end := range []string{e.from, e.to} {
		if end == "" {
			return errors.New("a link needs both a source and a target")
		}
		if b.ids[end] == 0 {
			return fmt.Errorf("a link names node %s, which the file does not list", excerpt(end))
		}
	}
	r := reading{attributes: e.attributes}
	link := b.describe(&r)
	link.A, link.B = b.ids[e.from], b.ids[e.to]
	forth, back := heading{link.A, link.B, link.Medium}, heading{link.B, link.A, link.Medium}
	switch first := b.unanswered[back]; {
	case link.A == link.B:
		b.selfLinks++
	case e.oneWay && len(first) > 0:
		b.graph.Links[first[0]].setDirections([2]Direction{b.graph.Links[first[0]].Directions()[0], link.Directions()[0]})
		b.unanswered[back] = first[1:]
		b.paired++
	default:
		if e.oneWay {
			b.unanswered[forth] = append(b.unanswered[forth], len(b.graph.Links))
		}
		b.graph.Links = append(b.graph.Links, link)
	}
	return r.err
}

// describe reads a link's figures. A delay that is not given is left unknown.
func (b *builder) describe(r *reading) Link {
	link := Link{Medium: r.medium(), Metered: r.flag("metered")}
	forth := r.direction("", Direction{Delay: unknownDelay})
	if b.etx && forth.Weight >= 1 && r.attributes["loss"] == "" {
		forth.Loss = lossFromETX(forth.Weight)
		b.fromETX++
	}
	link.setDirections([2]Direction{forth, r.direction("reverse_", forth)})
	if r.unitless {
		b.unitless++
	}
	return link
}

func (l *Link) setDirections(both [2]Direction) {
	l.Delay, l.Loss, l.Capacity, l.Weight = both[0].Delay, both[0].Loss, both[0].Capacity, both[0].Weight
	l.Back = nil
	if both[1] != both[0] {
		l.Back = &both[1]
	}
}
