package display

import (
	"strings"
	"testing"

	"github.com/overlayd/overlayd/internal/ops/admin"
)

func TestStatus(t *testing.T) {
	var out strings.Builder
	err := Status(&out, admin.Status{
		Name: "laptop", Addresses: []string{"100.88.0.2", "fd01::2"}, Protocol: "adaptive", Multipath: "auto", Device: "overlayd0",
		Members: []admin.Member{
			{Name: "old", Addresses: []string{"100.88.0.4"}},
			{Name: "db", Addresses: []string{"100.88.0.3"}, Reachable: true, Signer: true},
		},
		Routes: []admin.Route{{To: "db", Paths: []admin.Path{
			{Share: 1, Interface: "wlan0", Rate: 48e6},
			{Via: []string{"a", "b"}, Down: true},
		}}},
		Links:    []admin.Link{{Peer: "db", Interface: "wlan0", Medium: "wireless", Remote: "192.0.2.1:4747", Lane: "express", Up: true, RTT: 12.54, Loss: 0.01}},
		Problems: []string{"hostile\x1b[2J\ntext"},
		Facts:    []admin.Fact{{Name: "zone\thead", Value: "db"}},
		Drops:    map[string]uint64{"replayed": 2, "altered": 0},
	})
	const want = `laptop is 100.88.0.2 and fd01::2, and reaches 1 of 2 members
adaptive routing, multipath auto, device overlayd0

! hostile [2J text

MEMBER   ADDRESS      PATH             SHARE   ROUND TRIP   LOSS   TRAFFIC
db       100.88.0.3   direct (wlan0)   100%    12.5 ms      1.0%   48.0 Mbit/s   signer
                      via a > b        0%      no answer    -      -
old      100.88.0.4   unreachable

LINK TO   INTERFACE   REMOTE           LANE      ROUND TRIP   LOSS   TRAFFIC
db        wlan0       192.0.2.1:4747   express   12.5 ms      1.0%   -         wireless

DETAILS
zone head         db
dropped packets   2 replayed
`
	if err != nil || out.String() != want {
		t.Errorf("%v, got:\n%s", err, &out)
	}
}

func TestStatusWhileJoining(t *testing.T) {
	var out strings.Builder
	if err := Status(&out, admin.Status{Problems: []string{"no member answers"}}); err != nil || out.String() != "This node is not on the network yet\n\n! no member answers\n" {
		t.Errorf("%v, got:\n%s", err, &out)
	}
}
