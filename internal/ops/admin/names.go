package admin

import "net/netip"

// Names says how the host's programs can look members up.
type Names struct {
	Domain string `json:"domain"`
	// Server is where the node answers DNS queries, if it does.
	Server netip.AddrPort `json:"server,omitzero"`
	// Resolved and Hosts are set while systemd-resolved and a hosts file know the names.
	Resolved bool `json:"resolved"`
	Hosts    bool `json:"hosts"`
}
