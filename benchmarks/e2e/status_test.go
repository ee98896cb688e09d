//go:build linux

package e2e

import "github.com/overlayd/overlayd/benchmarks/internal/lab"

// linksTo returns the links to a peer that are up.
func linksTo(s lab.Status, peer string) []lab.LinkStatus {
	var links []lab.LinkStatus
	for _, link := range s.Links {
		if link.Peer == peer && link.Up {
			links = append(links, link)
		}
	}
	return links
}

// pathsTo returns the paths to a member.
func pathsTo(s lab.Status, member string) []lab.PathStatus {
	for _, route := range s.Routes {
		if route.To == member {
			return route.Paths
		}
	}
	return nil
}
