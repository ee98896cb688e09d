package hostroute

import (
	"fmt"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
)

const bridgeTable = "overlayd-pods"

// Masquerade hides the pods behind the host, except from each other and from the
// mesh. What is for the pods of other hosts is dropped while the mesh has no route
// for it, and so never leaves unencrypted. The rules outlast the process.
func (b Bridge) Masquerade() error {
	conn, table := &nftables.Conn{}, nftTable(bridgeTable)
	conn.DelTable(conn.AddTable(table))
	conn.AddTable(table)
	from := meta(expr.MetaKeyIIFNAME, expr.CmpOpEq, interfaceName(b.Name))
	notBack := meta(expr.MetaKeyOIFNAME, expr.CmpOpNeq, interfaceName(b.Name))
	notMesh := meta(expr.MetaKeyOIFNAME, expr.CmpOpNeq, []byte(devicePrefix)) // Unpadded, it is a prefix.

	filter := addChain(conn, &nftables.Chain{
		Table: table, Name: "forward", Type: nftables.ChainTypeFilter, Hooknum: nftables.ChainHookForward, Priority: nftables.ChainPriorityFilter,
	})
	for _, p := range b.Cluster {
		filter(from, notBack, notMesh, destination(p), []expr.Any{&expr.Verdict{Kind: expr.VerdictDrop}})
	}
	nat := addChain(conn, &nftables.Chain{
		Table: table, Name: "postrouting", Type: nftables.ChainTypeNAT, Hooknum: nftables.ChainHookPostrouting, Priority: nftables.ChainPriorityNATSource,
	})
	nat(from, notBack, notMesh, []expr.Any{&expr.Masq{}})
	if err := conn.Flush(); err != nil {
		return fmt.Errorf("cannot set the nftables table %q: %w; it needs NET_ADMIN, and nf_tables with NAT", bridgeTable, err)
	}
	return nil
}
