package admin

// Subnet is a prefix that members advertise. An exit node's are 0.0.0.0/0 and ::/0.
type Subnet struct {
	Prefix string      `json:"prefix"`
	State  SubnetState `json:"state"`
	// Via is the router in use, if the subnet is routed.
	Via     string   `json:"via,omitempty"`
	Routers []string `json:"routers"`
}

// SubnetState says what a node does with a subnet's traffic.
type SubnetState string

// The states of a subnet.
const (
	SubnetRouted      SubnetState = "routed"      // it goes to another member
	SubnetUnreachable SubnetState = "unreachable" // it would, but no router is within reach
	SubnetLocal       SubnetState = "local"       // the host reaches it without the overlay
	SubnetServed      SubnetState = "served"      // this node is a router for it
	SubnetWithdrawn   SubnetState = "withdrawn"   // it would be, but has lost its own route there
	SubnetUnused      SubnetState = "unused"      // an exit that this node has not chosen
)
