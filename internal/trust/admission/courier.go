package admission

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"net"

	"github.com/overlayd/overlayd/internal/trust/identity"
	"github.com/overlayd/overlayd/internal/trust/ledger"
	"github.com/overlayd/overlayd/overlay"
)

// forLedger stands in a guest's hello in place of a signer's id, when the guest brings entries.
const forLedger overlay.NodeID = math.MaxUint32

// ErrDisowned reports a signer that was revoked while its node was not running.
var ErrDisowned = errors.New("a member says that this node has been revoked, so what it signs is void; use another signer")

// Deliver hands entries to the member that answers first at the endpoints, which passes
// them on. It is how a signer is heard while its node is not running.
func Deliver(ctx context.Context, dial GuestDialer, endpoints []string, l *ledger.Ledger, entries [][]byte) error {
	conn, err := dial(ctx, endpoints, l.CourierTLS())
	if err != nil {
		return err
	}
	defer closeWhenDone(ctx, conn)()
	_, err = conn.Write(binary.BigEndian.AppendUint32([]byte{version}, uint32(forLedger)))
	if err == nil {
		err = writeList(conn, entries)
	}
	var verdict [1]byte
	if err == nil {
		_, err = io.ReadFull(conn, verdict[:])
	}
	switch {
	case err != nil || Verdict(verdict[0]) == accepted:
		return err
	case Verdict(verdict[0]) == Revoked:
		return ErrDisowned
	}
	return errors.New("the member did not take the entries")
}

// collect takes in a guest's entries. It stops at the first bad one, so a stranger costs one signature check.
func (s *Service) collect(guest net.Conn) Verdict {
	verdict := accepted
	err := readList(guest, ledger.MaxBytes, func(encoded []byte) bool {
		if entry, err := identity.ParseEntry(encoded); err == nil && s.config.Ledger.Snapshot().Voids(entry) {
			verdict = Revoked
		} else if _, err := s.config.Ledger.Add(encoded); err != nil {
			verdict = Foreign
		}
		return verdict == accepted
	})
	if err != nil {
		return tryLater
	}
	return verdict
}
