// Package proxy joins the host's own programs to the mesh with no TUN device:
// through a SOCKS5 proxy, and through port forwards in both directions.
//
// Each of those is a Listener, which listens on one side and dials on the other.
// None dials on the side that it listens on, so none is a proxy to the Internet.
package proxy

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// loopback is the host side's address wherever a listener gives only a port.
const loopback = "127.0.0.1"

// Listener is one way between the host and the mesh.
type Listener struct {
	Entrance
	// To is host:port on the other side, or is empty if each client says, by SOCKS5.
	To string
}

// Entrance is where a listener listens.
type Entrance struct {
	// OnMesh is set for a listener that lets members reach the host.
	OnMesh bool
	// Network is tcp or udp.
	Network string
	Listen  string
}

// String returns the listener in the form that it was parsed from.
func (d Listener) String() string {
	if d.To == "" {
		return d.Listen
	}
	return strings.TrimPrefix(d.Listen, ":") + "/" + d.Network + "=" + d.To
}

// ParseSOCKS reads [ADDRESS:]PORT.
func ParseSOCKS(text string) (Listener, error) {
	listen, err := ParseListen(text)
	return Listener{Entrance: Entrance{Network: "tcp", Listen: listen}}, err
}

// ParseForward reads [ADDRESS:]PORT[/udp]=MEMBER:PORT.
func ParseForward(text string) (Listener, error) {
	network, from, to := cut(text)
	listen, err := ParseListen(from)
	if err != nil {
		return Listener{}, fmt.Errorf(`%w, as in "2222=db:22"`, err)
	}
	member, port, ok := splitAddress(to)
	if !ok || member == "" {
		return Listener{}, fmt.Errorf(`%.80q does not lead to a member's name and port; write it like "2222=db:22" or "5353/udp=db:53"`, text)
	}
	return Listener{Entrance{Network: network, Listen: listen}, net.JoinHostPort(member, port)}, nil
}

// ParseExpose reads PORT[/udp][=[HOST:]PORT].
func ParseExpose(text string) (Listener, error) {
	network, from, to := cut(text)
	own, ownPort, okFrom := splitAddress(from)
	host, port, okTo := splitAddress(cmp.Or(to, from))
	if !okFrom || !okTo || own != "" {
		return Listener{}, fmt.Errorf(`%.80q is not a port to expose; write it like "22", "80=8080" or "53/udp=192.0.2.1:53"`, text)
	}
	return Listener{Entrance{OnMesh: true, Network: network, Listen: ":" + ownPort}, net.JoinHostPort(cmp.Or(host, loopback), port)}, nil
}

// ParseListen reads [ADDRESS:]PORT on the host. Only an address that is spelled out leaves loopback.
func ParseListen(text string) (string, error) {
	host, port, ok := splitAddress(strings.ToLower(text))
	if host == "" || host == "localhost" {
		host = loopback
	}
	addr, err := netip.ParseAddr(host)
	if !ok || err != nil {
		return "", fmt.Errorf("%.80q is not a place to listen; give a port from 1 to 65535, or ADDRESS:PORT", text)
	}
	return net.JoinHostPort(addr.String(), port), nil
}

// cut splits a listener at its equals sign. Either side may name the network; if
// they differ, one is left in place, where it is no valid port.
func cut(text string) (network, from, to string) {
	from, to, _ = strings.Cut(strings.ToLower(text), "=")
	from, to = strings.TrimSpace(from), strings.TrimSpace(to)
	network = "tcp"
	if strings.HasSuffix(from, "/udp") || strings.HasSuffix(to, "/udp") {
		network = "udp"
	}
	return network, strings.TrimSuffix(from, "/"+network), strings.TrimSuffix(to, "/"+network)
}

// splitAddress reads [HOST:]PORT.
func splitAddress(text string) (host, port string, ok bool) {
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		host, port = "", text
	}
	number, err := strconv.ParseUint(port, 10, 16)
	return host, strconv.FormatUint(number, 10), err == nil && number > 0 && !strings.ContainsAny(host, " \t=/")
}
