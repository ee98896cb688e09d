package main

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"

	"tailscale.com/derp/derpserver"
	"tailscale.com/net/stunserver"
	"tailscale.com/tailcfg"
	"tailscale.com/types/key"
)

// Nodes assume these ports where the map gives none.
const (
	derpPort = 443
	stunPort = 3478
)

// startRelay serves DERP and STUN on addr, and returns a map that names no other relay.
func startRelay(ctx context.Context, addr netip.Addr) (*tailcfg.DERPMap, error) {
	if err := startDERP(netip.AddrPortFrom(addr, derpPort)); err != nil {
		return nil, fmt.Errorf("starting DERP: %w", err)
	}
	stun := stunserver.New(ctx)
	if err := stun.Listen(netip.AddrPortFrom(addr, stunPort).String()); err != nil {
		return nil, fmt.Errorf("starting STUN: %w", err)
	}
	go func() { log.Fatalf("STUN ended: %v", stun.Serve()) }()

	const region = 1
	node := &tailcfg.DERPNode{
		Name: "lab", RegionID: region,
		HostName: addr.String(), IPv4: addr.String(), IPv6: "none", // so that no name is looked up
		InsecureForTests: true, // nobody has signed the certificate
	}
	return &tailcfg.DERPMap{
		OmitDefaultRegions: true,
		Regions: map[int]*tailcfg.DERPRegion{
			region: {RegionID: region, RegionCode: "lab", Nodes: []*tailcfg.DERPNode{node}},
		},
	}, nil
}

// startDERP uses TLS, as the hosted relays do, because its cost belongs in the measurement.
func startDERP(at netip.AddrPort) error {
	listener, err := net.Listen("tcp", at.String())
	if err != nil {
		return err
	}
	mux := http.NewServeMux()
	mux.Handle("/derp", derpserver.Handler(derpserver.New(key.NewNode(), log.Printf)))
	mux.HandleFunc("/derp/latency-check", derpserver.ProbeHandler) // where UDP is blocked, this replaces STUN
	server := &httptest.Server{Listener: listener, Config: &http.Server{Handler: mux}}
	server.StartTLS()
	return nil
}
