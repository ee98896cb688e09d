package actors

import (
	"context"

	"github.com/overlayd/overlayd/internal/control/supervise"
	"github.com/overlayd/overlayd/internal/ops/admin"
	"github.com/overlayd/overlayd/internal/policy/subnet"
)

func (c *core) describeSubnets(ctx context.Context, s *admin.Status) {
	s.Subnets, _ = supervise.Ask(ctx, &c.gateway, (*gateway).describe)
}

func (g *gateway) describe() (all []admin.Subnet) {
	for _, route := range g.plane.Subnets().Routes() {
		s := admin.Subnet{Prefix: route.Prefix.String(), State: g.stateOf(route)}
		for _, id := range route.Routers {
			s.Routers = append(s.Routers, g.name(id))
		}
		if s.State == admin.SubnetRouted {
			s.Via = g.name(route.Via)
		}
		all = append(all, s)
	}
	return all
}

func (g *gateway) stateOf(route subnet.Route) admin.SubnetState {
	switch {
	case g.cutOff[route.Prefix]:
		return admin.SubnetWithdrawn
	case route.Via == g.self:
		return admin.SubnetServed
	case route.Via == 0:
		return admin.SubnetUnused
	case route.Prefix.Bits() > 0 && g.survey.Keeps(route.Prefix):
		return admin.SubnetLocal
	case !g.view.Reachable[route.Via]:
		return admin.SubnetUnreachable
	}
	return admin.SubnetRouted
}
