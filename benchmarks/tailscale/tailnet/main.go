// Tailnet stands in for Tailscale's hosted services inside the lab: a control server that admits every
// node, a DERP relay and a STUN server, all on one address. It has no access control.
//
// Its module is apart from the product's, so that nothing but a benchmark has to fetch Tailscale.
package main

import (
	"context"
	"flag"
	"log"
	"net/http"
	"net/netip"

	"tailscale.com/tstest/integration/testcontrol"
)

func main() {
	var control netip.AddrPort
	flag.TextVar(&control, "listen", control, "the control server's IPv4 `address:port`, for plain HTTP")
	flag.Parse()
	if !control.Addr().Is4() {
		log.Fatal("-listen needs an IPv4 address and a port")
	}
	log.Fatal(serve(control))
}

// serve opens the control port last, so that whoever finds it open can use all three services.
func serve(control netip.AddrPort) error {
	relays, err := startRelay(context.Background(), control.Addr())
	if err != nil {
		return err
	}
	return http.ListenAndServe(control.String(), &testcontrol.Server{
		ExplicitBaseURL:  "http://" + control.String(),
		DERPMap:          relays,
		AllNodesSameUser: true,
		AllOnline:        true,
		PeerRelayGrants:  true, // any node may relay through any that has a relay port
		CollectServices:  "false",
	})
}
