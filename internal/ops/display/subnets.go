package display

import (
	"strings"

	"github.com/overlayd/overlayd/internal/ops/admin"
)

var subnetUses = map[admin.SubnetState]string{
	admin.SubnetUnreachable: "no router is reachable",
	admin.SubnetLocal:       "reached without the overlay",
	admin.SubnetServed:      "served by this node",
	admin.SubnetWithdrawn:   "withdrawn: this host has lost its route there",
	admin.SubnetUnused:      "exit, used only with --exit-node",
}

func (p *page) subnets(subnets []admin.Subnet) {
	if len(subnets) == 0 {
		return
	}
	p.line("")
	p.row("SUBNET", "USE", "ROUTERS")
	for _, s := range subnets {
		use := subnetUses[s.State]
		if s.Via != "" {
			use = "via " + s.Via
		}
		p.row(s.Prefix, use, strings.Join(s.Routers, ", "))
	}
}
