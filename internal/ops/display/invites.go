package display

import (
	"io"
	"time"

	"github.com/overlayd/overlayd/internal/trust/invite"
)

// Invites writes a signer's invites.
func Invites(w io.Writer, records []invite.Record, now time.Time) error {
	var p page
	p.row("ID", "STATE", "EXPIRES", "")
	for _, r := range records {
		state := "open"
		switch {
		case r.UsedBy != "":
			state = "used by " + r.UsedBy
		case now.After(r.Expires):
			state = "expired"
		case r.Reusable:
			state = "open, reusable"
		}
		p.row(r.ID(), state, r.Expires.In(now.Location()).Format("2006-01-02 15:04 MST"), roles(r.Signer, r.Tags).String())
	}
	return p.writeTo(w)
}
