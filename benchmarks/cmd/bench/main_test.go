//go:build linux

package main

import (
	"fmt"
	"strings"
	"testing"
)

func TestPlan(t *testing.T) {
	for _, c := range []struct{ scenarios, systems, want string }{
		{"relay, direct", "wireguard-go,overlayd", "direct [overlayd wireguard-go] 2; relay [overlayd wireguard-go] 2; "},
		{"", "mptcp", "bond [mptcp] 2; two_cells [mptcp] 2; wifi_and_cell [mptcp] 2; fast_bond [mptcp] 2; "},
		{"direct", "mptcp", "none of those systems takes part"},
		{"drect", "", `there is no scenario "drect"; choose from direct, `},
		{"direct", "overlayd,wg", `there is no system "wg"; choose from overlayd, `},
	} {
		chosen, err := plan(split(c.scenarios), split(c.systems), 2)
		got := ""
		for _, s := range chosen {
			got += fmt.Sprintf("%s %v %d; ", s.Name, s.Systems, s.Rounds)
		}
		if got != c.want && (err == nil || !strings.HasPrefix(err.Error(), c.want)) {
			t.Errorf("plan(%q, %q) = %q, %v; want %q", c.scenarios, c.systems, got, err, c.want)
		}
	}
}
