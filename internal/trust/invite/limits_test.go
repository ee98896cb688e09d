package invite

import (
	"strings"
	"testing"
)

func TestAnEndpointPastTheLimitIsRefused(t *testing.T) {
	host := strings.Repeat("abcdefghi.", 24) + "abcdefghij"
	if _, err := NormalizeEndpoint(host + ":4747"); err != nil || len(host+":4747") != maxEndpointLength {
		t.Errorf("at the limit: %v", err)
	}
	if _, err := NormalizeEndpoint(host + ":47470"); err == nil {
		t.Error("one character more was taken")
	}
}
