package display

import (
	"cmp"
	"io"

	"github.com/overlayd/overlayd/internal/trust/identity"
)

// Rights writes what a member has been granted.
func Rights(w io.Writer, member identity.Member) error {
	var subnets words
	subnets.addIf(member.IsSigner(), "anything, as a signer")
	for _, prefix := range member.Prefixes {
		subnets = append(subnets, prefix.String())
	}
	var p page
	p.row("NAME", "TAGS", "MAY ADVERTISE")
	p.row(member.Name, cmp.Or(words(member.Tags).String(), unknown), cmp.Or(subnets.String(), unknown))
	return p.writeTo(w)
}
