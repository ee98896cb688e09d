package topology

import (
	"bytes"
	"iter"
	"regexp"
	"strings"
)

// row is a line of a file that is made of words.
type row struct {
	offset int
	words  []string
}

// maxWords bounds what is kept of a row. No sound one comes near it.
const maxWords = 64

// word matches a quoted name, a comment, or anything up to a space.
var word = regexp.MustCompile(`"[^"]*"|#.*|[^\s\p{Z}]+`)

// rows yields the lines that hold more than spaces and a comment.
func (s source) rows() iter.Seq[row] {
	return func(yield func(row) bool) {
		offset := 0
		for line := range bytes.Lines(s.text) {
			r := row{offset: offset}
			offset += len(line)
			for _, w := range word.FindAllString(string(bytes.TrimSpace(line)), maxWords) {
				if w[0] != '#' {
					r.words = append(r.words, strings.Trim(w, `"`))
				}
			}
			if len(r.words) > 0 && !yield(r) {
				return
			}
		}
	}
}
