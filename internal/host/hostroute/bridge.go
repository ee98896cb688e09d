package hostroute

import "net/netip"

// Bridge is a bridge of pods on this host.
type Bridge struct {
	Name string
	// Cluster holds the pod ranges of all hosts, if they are known.
	Cluster []netip.Prefix
}
