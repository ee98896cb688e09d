//go:build linux

package lab

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// A Path is one way between the two ends of a site.
type Path struct {
	Wire             // from end to end
	Relayed   bool   // through a relay of its own: each leg has half the delay, and the far leg all the loss and weather
	Interface string // the name of its port at each end, if that matters
}

// String describes the path in a few words.
func (p Path) String() string {
	var words []string
	if p.Rate > 0 {
		words = append(words, fmt.Sprintf("%g Mbit/s", p.Rate))
	}
	words = append(words, p.RTT.String())
	if p.Loss > 0 {
		words = append(words, fmt.Sprintf("%.3g%% loss", 100*p.Loss))
	}
	if p.Relayed {
		words = append(words, "relayed")
	}
	return strings.Join(words, ", ")
}

// A Site is a network that is built to be measured between two of its hosts.
type Site struct {
	*Lab
	A, B    *Host
	Relays  []*Host
	All     []*Host  // in an order in which each shares a cable with an earlier one
	FarLegs []*Cable // for each path, the cable that ends at B
}

// Paths builds hosts "a" and "b", and the paths between them. Relays are "r1", "r2" and so on.
func (l *Lab) Paths(paths ...Path) *Site {
	l.t.Helper()
	s := &Site{Lab: l, A: l.Host("a"), B: l.Host("b")}
	for _, path := range paths {
		from := Port{Host: s.A, Name: path.Interface}
		if path.Relayed {
			relay := l.Host(fmt.Sprint("r", len(s.Relays)+1))
			s.Relays = append(s.Relays, relay)
			path.RTT /= 2
			l.ConnectPorts(from, Port{Host: relay}, Wire{RTT: path.RTT, Rate: path.Rate, Buffer: path.Buffer, Veth: path.Veth})
			from = Port{Host: relay}
		}
		s.FarLegs = append(s.FarLegs, l.ConnectPorts(from, Port{Host: s.B, Name: path.Interface}, path.Wire))
	}
	s.All = append(append([]*Host{s.A}, s.Relays...), s.B)
	return s
}

// Star builds a "hub" and two or more leaves, "leaf1" and so on, of which A and B are the first two.
func (l *Lab) Star(leaves int, wire Wire) *Site {
	l.t.Helper()
	hub := l.Host("hub")
	s := &Site{Lab: l, Relays: []*Host{hub}, All: []*Host{hub}}
	var spokes []*Cable
	for i := range leaves {
		leaf := l.Host(fmt.Sprint("leaf", i+1))
		s.All = append(s.All, leaf)
		spokes = append(spokes, l.Connect(hub, leaf, wire))
	}
	s.A, s.B, s.FarLegs = s.All[1], s.All[2], spokes[1:2]
	return s
}

// Shares calls during, and returns each path's share of the bytes that the far legs carried meanwhile.
func (s *Site) Shares(during func()) []float64 {
	s.t.Helper()
	shares := make([]float64, len(s.FarLegs))
	for i, leg := range s.FarLegs {
		shares[i] = -float64(leg.Bytes())
	}
	during()
	total := 0.0
	for i, leg := range s.FarLegs {
		shares[i] += float64(leg.Bytes())
		total += shares[i]
	}
	for i := range shares {
		shares[i] /= max(total, 1)
	}
	return shares
}

// Busiest returns the index of the path that carries most in the next second.
func (s *Site) Busiest() int {
	s.t.Helper()
	shares := s.Shares(func() { time.Sleep(time.Second) })
	return slices.Index(shares, slices.Max(shares))
}
