package admin

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

type registrarNode struct{ fixedNode }

func (registrarNode) Register(context.Context, [][]byte) (Receipt, error) { return Receipt{}, nil }

func TestEntriesPastTheLimitAreRefused(t *testing.T) {
	padding := strings.Repeat(" ", maxEntriesSize-1)
	for size, refused := range map[int]bool{maxEntriesSize: false, maxEntriesSize + 1: true} {
		body := io.MultiReader(strings.NewReader("["), strings.NewReader(padding[:size-2]), strings.NewReader("]"))
		reply := httptest.NewRecorder()
		register(registrarNode{}).ServeHTTP(reply, httptest.NewRequest(http.MethodPost, "/entries", body))
		if (reply.Code != http.StatusOK) != refused || strings.Contains(reply.Body.String(), "over 32 MiB") != refused {
			t.Errorf("%d bytes: %d %s", size, reply.Code, reply.Body)
		}
	}
}
