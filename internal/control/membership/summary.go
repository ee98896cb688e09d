package membership

import (
	"bytes"
	"crypto/subtle"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
)

const (
	// A summary has a sum for about every recordsPerSum records, and at most maxSums.
	recordsPerSum = 4
	maxSums       = 512
	sumSize       = 4
)

// Summary is a neighbour's account of the records that it holds.
type Summary struct {
	sums      []byte
	wantsOurs bool
}

// Summary returns the message that has a neighbour send the records in which the two differ.
func (g *Gossip) Summary(wantTheirs bool) []byte {
	count := min(2+len(g.Directory.records)/recordsPerSum, maxSums)
	return message{kind: kindUser, Meta: g.Directory.sums(count), Join: wantTheirs}.encode()
}

// Check returns a summary of one sum. A neighbour that differs answers with a full one.
func (g *Gossip) Check() []byte { return message{kind: kindUser, Meta: g.Directory.sums(1)}.encode() }

// Answer returns the messages that a summary calls for.
func (g *Gossip) Answer(theirs Summary) (messages [][]byte) {
	count := len(theirs.sums) / sumSize
	if count == 0 {
		return nil
	}
	ours := g.Directory.sums(count)
	switch {
	case bytes.Equal(ours, theirs.sums):
		return nil
	case count == 1:
		return [][]byte{g.Summary(true)}
	case theirs.wantsOurs:
		messages = [][]byte{g.Summary(false)}
	}
	for _, r := range g.Directory.Records() {
		if at := sumOf(r.ID, count); !bytes.Equal(ours[at:][:sumSize], theirs.sums[at:][:sumSize]) {
			messages = append(messages, g.describe(r))
		}
	}
	return messages
}

func sumOf(id overlay.NodeID, count int) (offset int) { return int(uint32(id)%uint32(count)) * sumSize }

// sums takes a piece of each record's signature for its hash, and another piece if it is doubted.
func (d *Directory) sums(count int) []byte {
	sums := make([]byte, count*sumSize)
	for id, r := range d.records {
		sum := sums[sumOf(id, count):][:sumSize]
		subtle.XORBytes(sum, sum, r.signed[len(r.signed)-routing.SignatureSize+int(flag(r.Doubted, sumSize)):])
	}
	return sums
}
