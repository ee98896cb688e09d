package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
)

// maxEntriesSize holds a whole ledger, in JSON.
const maxEntriesSize = 32 << 20

// Registrar is a Node that takes in signed entries. The node checks their signatures, as it does a neighbour's.
type Registrar interface {
	Register(ctx context.Context, entries [][]byte) (Receipt, error)
}

// Receipt says that a node has stored entries.
type Receipt struct {
	// Neighbours counts the members that it is passing them to.
	Neighbours int `json:"neighbours"`
}

// Register hands the node signed entries for its ledger.
func (c Client) Register(ctx context.Context, entries [][]byte) (Receipt, error) {
	body, err := json.Marshal(entries)
	if err != nil {
		return Receipt{}, err
	}
	return send[Receipt](ctx, c, http.MethodPost, "entries", body)
}

func register(node Node) http.Handler {
	return Endpoint(func(ctx context.Context, r *http.Request) (Receipt, error) {
		registrar, ok := node.(Registrar)
		if !ok {
			return Receipt{}, errors.ErrUnsupported
		}
		var entries [][]byte
		body := &io.LimitedReader{R: r.Body, N: maxEntriesSize}
		if err := json.NewDecoder(body).Decode(&entries); err != nil {
			if body.N == 0 {
				err = fmt.Errorf("the entries come to over %d MiB, which is more than a ledger holds", maxEntriesSize>>20)
			}
			return Receipt{}, err
		}
		return registrar.Register(ctx, entries)
	})
}
