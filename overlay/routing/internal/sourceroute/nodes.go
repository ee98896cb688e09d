package sourceroute

import (
	"slices"
	"strings"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing/internal/wire"
)

// WriteNodes appends a list of node ids to a message.
func WriteNodes(w *wire.Writer, nodes []overlay.NodeID) {
	wire.WriteList(w, nodes, (*wire.Writer).Node)
}

// ReadNodes takes a list of at most limit node ids from a message.
func ReadNodes(r *wire.Reader, limit int) []overlay.NodeID {
	nodes := wire.ReadList(r, limit, (*wire.Reader).Node)
	if slices.Contains(nodes, 0) {
		r.Fail()
		return nil
	}
	return nodes
}

// DescribeNodes names a list of nodes, for people.
func DescribeNodes(nodes []overlay.NodeID, name func(overlay.NodeID) string) string {
	if len(nodes) == 0 {
		return "none"
	}
	names := make([]string, len(nodes))
	for i, node := range nodes {
		names[i] = name(node)
	}
	return strings.Join(names, " ")
}
