package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/overlayd/overlayd/internal/ops/admin"
)

func TestASignersDecisions(t *testing.T) {
	hub, db, file := t.TempDir(), t.TempDir(), filepath.Join(t.TempDir(), "rules.yaml")
	if err := os.WriteFile(file, []byte(succeeds(t, "rules", "example")), 0o600); err != nil {
		t.Fatal(err)
	}
	expect := func(want string, args ...string) {
		t.Helper()
		if stdout, stderr, status := invoke(t.Context(), args...); status != 0 || !strings.Contains(strings.Join(strings.Fields(stdout+stderr), " "), want) {
			t.Errorf("%v: want %q, got %s%s", args, want, stdout, stderr)
		}
	}
	succeeds(t, "init", "--state", hub, "--name", "hub")
	expect("no access rules", "rules", "show", "--state", hub)
	expect("no member matches db, laptop, tag:admin", "rules", "set", file, "--state", hub)
	stopHub := startNode(t, hub)
	awaitStatus(t, hub, isUp)
	stopDB := startNode(t, db, "--name", "db", "--join", succeeds(t, "invite", "--state", hub))
	awaitStatus(t, db, reachesOne)

	expect("db server 10.1.0.0/16", "grant", "db", "--tag", "server", "--advertise", "10.1.0.0/16", "--state", hub)
	awaitStatus(t, db, func(s admin.Status) bool { return slices.Equal(s.Tags, []string{"server"}) })
	for want, args := range map[string][]string{
		"not a signer":     {"rules", "clear", "--state", db},
		"is not a signer":  {"grant", "db", "--tag", "admin", "--state", db},
		"node is not a":    {"revoke", "hub", "--state", db},
		"revoke itself":    {"revoke", "hub", "--state", hub},
		"knows no member":  {"revoke", "bd", "--state", hub},
		"cannot remove":    {"grant", "db", "--remove", "--tag", "web", "--state", hub},
		"cannot be a tag":  {"grant", "db", "--tag", "a b", "--state", hub},
		"--remove needs":   {"grant", "db", "--remove", "--state", hub},
		"cannot read none": {"rules", "set", "none", "--state", hub},
	} {
		failsWith(t, want, args...)
	}

	stopDB()
	stopHub()
	if shown, checked := succeeds(t, "rules", "show", "--state", db), succeeds(t, "rules", "check", file, "--state", db); shown != checked {
		t.Errorf("the member has\n%s\nand the file\n%s", shown, checked)
	}
	expect("Revoked db.", "revoke", "100.88.0.2", "--state", hub)
	expect("db has been revoked already", "revoke", "db", "--state", hub)
}
