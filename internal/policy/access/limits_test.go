package access

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestARulesFilePastTheLimitIsRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "rules.yaml")
	for size, want := range map[int]string{maxFileSize: "<nil>", maxFileSize + 1: "larger"} {
		if err := os.WriteFile(path, []byte(Example+strings.Repeat("#", size-len(Example))), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := ReadFile(path); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%d bytes: %v", size, err)
		}
	}
}

func TestAConnectionPastTheLimitEndsTheOldest(t *testing.T) {
	b := newBench(t, "db any udp")
	for port := range MaxConnections {
		b.send(b.udp("db", uint16(port), "web", 53))
	}
	held := len(b.table.byKey)
	b.send(b.udp("db", 0, "web", 54))
	if held != MaxConnections || len(b.table.byKey) != held {
		t.Errorf("the table held %d, and then %d", held, len(b.table.byKey))
	}
	b.expect(false, "the oldest", b.udp("web", 53, "db", 0))
	b.expect(true, "the next", b.udp("web", 53, "db", 1))
	b.expect(true, "the newest", b.udp("web", 54, "db", 0))
}
