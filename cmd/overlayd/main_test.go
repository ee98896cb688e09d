package main

import (
	"context"
	"encoding/json"
	"io"
	"net"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/overlayd/overlayd/internal/ops/admin"
)

// patience bounds a wait for real nodes, on a slow machine.
const patience = 30 * time.Second

func invoke(ctx context.Context, args ...string) (stdout, stderr string, status int) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var out, log strings.Builder
	status = run(ctx, args, &out, &log)
	return out.String(), log.String(), status
}

func succeeds(t *testing.T, args ...string) string {
	t.Helper()
	stdout, stderr, status := invoke(t.Context(), args...)
	if status != 0 {
		t.Fatalf("%s: %s", args[0], stderr)
	}
	return strings.TrimSpace(stdout)
}

func failsWith(t *testing.T, want string, args ...string) {
	t.Helper()
	stdout, stderr, status := invoke(t.Context(), args...)
	if status == 0 || stdout != "" || strings.Count(stderr, "\n") != 1 || !strings.Contains(stderr, want) {
		t.Errorf("want one line with %q, got status %d and %q", want, status, stdout+stderr)
	}
}

func upArgs(dir string, more ...string) []string {
	return append([]string{"up", "--state", dir, "--userspace", "--listen", "127.0.0.1:0"}, more...)
}

// startNode runs "up" until stop, which the end of the test also calls.
func startNode(t *testing.T, dir string, more ...string) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan struct{})
	go func() {
		defer close(done)
		var log strings.Builder
		if run(ctx, upArgs(dir, more...), io.Discard, &log) != 0 {
			t.Errorf("up failed: %s", &log)
		}
	}()
	stop = func() { cancel(); <-done }
	t.Cleanup(stop)
	return stop
}

func awaitStatus(t *testing.T, dir string, ready func(admin.Status) bool) (s admin.Status) {
	t.Helper()
	for began := time.Now(); time.Since(began) < patience; time.Sleep(10 * time.Millisecond) {
		if stdout, _, _ := invoke(t.Context(), "status", "--state", dir, "--json"); json.Unmarshal([]byte(stdout), &s) == nil && ready(s) {
			return s
		}
	}
	t.Fatalf("the status stayed %+v", s)
	return s
}

func isUp(s admin.Status) bool { return len(s.Addresses) == 2 }

func reachesOne(s admin.Status) bool { return len(s.Members) > 0 && s.Members[0].Reachable }

func TestFromInitToPing(t *testing.T) {
	hub, db := t.TempDir(), filepath.Join(t.TempDir(), strings.Repeat("deep", 30))
	succeeds(t, "init", "--state", hub, "--name", "hub", "--cidr", "10.77.0.0/24")
	startNode(t, hub)
	awaitStatus(t, hub, isUp)
	token := succeeds(t, "invite", "--state", hub, "--tag", "web")
	for _, args := range [][]string{{"--join", token, "--name", "db"}, nil, {"--join", token}} {
		stop := startNode(t, db, args...)
		if s := awaitStatus(t, db, reachesOne); s.Name != "db" || s.Addresses[0] != "10.77.0.2" || s.Tags[0] != "web" {
			t.Errorf("got %+v", s)
		}
		if out := succeeds(t, "ping", "HUB", "--state", db); !strings.Contains(out, "hub (10.77.0.1)") || !strings.Contains(out, "direct") {
			t.Errorf("ping printed %s", out)
		}
		stop()
	}
	if out := succeeds(t, "invite", "list", "--state", hub); !strings.Contains(out, "used by db") {
		t.Errorf("invite list printed %s", out)
	}
}

func TestMistakesGetOneLineAndLoseNothing(t *testing.T) {
	hub, other, db, joiner := t.TempDir(), t.TempDir(), t.TempDir(), t.TempDir()
	succeeds(t, "init", "--state", hub, "--name", "hub")
	succeeds(t, "init", "--state", other)
	startNode(t, hub)
	endpoint := awaitStatus(t, hub, isUp).Listen
	invite := func(more ...string) string {
		return succeeds(t, append([]string{"invite", "--state", hub}, more...)...)
	}
	good, used, withdrawn, expired := invite(), invite(), invite(), invite("--expires", "1ns")
	foreign := succeeds(t, "invite", "--state", other, "--endpoint", endpoint)
	succeeds(t, "invite", "withdraw", withdrawn, "--state", hub)
	startNode(t, db, "--join", used, "--name", "db")
	awaitStatus(t, db, isUp)
	busy, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer busy.Close()

	for want, args := range map[string][]string{
		"expired":                   upArgs(joiner, "--join", expired),
		"already been used":         upArgs(joiner, "--join", used),
		"withdrawn":                 upArgs(joiner, "--join", withdrawn),
		"mistyped":                  upArgs(joiner, "--join", good[:len(good)-3]),
		"different network":         upArgs(joiner, "--join", foreign),
		"drop --join":               upArgs(other, "--join", good),
		"already taken":             upArgs(joiner, "--join", good, "--name", "Hub"),
		"in use":                    upArgs(joiner, "--join", good, "--listen", busy.LocalAddr().String()),
		"no network yet":            upArgs(joiner),
		"already running":           upArgs(hub),
		"too many arguments":        upArgs(joiner, good),
		"already belongs":           {"init", "--state", other},
		"not a signer":              {"invite", "--state", db},
		"no node is running":        {"status", "--state", other},
		"nobody":                    {"ping", "nobody", "--state", hub},
		"NAME is missing":           {"ping"},
		`did you mean "status"`:     {"stauts"},
		`"overlayd up --help"`:      {"up", "--nme"},
		"cannot read no-such.yaml:": {"config", "check", "no-such.yaml"},
	} {
		failsWith(t, want, args...)
	}
	startNode(t, joiner, "--join", good, "--name", "joiner")
	if s := awaitStatus(t, joiner, isUp); s.Addresses[0] != "100.88.0.3" {
		t.Errorf("got %v", s.Addresses)
	}
}
