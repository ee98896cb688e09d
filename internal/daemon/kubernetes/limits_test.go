package kubernetes

import (
	"fmt"
	"strings"
	"testing"
)

func TestANodeObjectPastTheLimitIsRefused(t *testing.T) {
	object := func(size int) string { return "{" + strings.Repeat(" ", size-2) + "}" }
	api := serve(t, object(maxNodeSize), object(maxNodeSize+1))
	_, err := api.node(t.Context(), "a")
	check(t, err)
	if _, err := api.node(t.Context(), "a"); !strings.Contains(fmt.Sprint(err), "over 4 MiB") {
		t.Errorf("got %v", err)
	}
}

func TestASecretPastTheLimitIsRefused(t *testing.T) {
	s := secret(folderOf(t, map[string]string{"at": strings.Repeat("x", maxSecretSize), "past": strings.Repeat("x", maxSecretSize+1)}))
	_, err := s.value("at")
	check(t, err)
	if _, err := s.value("past"); !strings.Contains(fmt.Sprint(err), "larger") {
		t.Errorf("got %v", err)
	}
}
