package textfile

import "strings"

// Nearest returns the valid word that is the fewest edits from a text, and how many.
func Nearest(text string, valid []string) (best string, edits int) {
	text = strings.ReplaceAll(strings.ToLower(text), "_", "-")
	for _, word := range valid {
		if d := distance(text, word); best == "" || d < edits {
			best, edits = word, d
		}
	}
	return best, edits
}

// distance is Levenshtein's, but two neighbours that have changed places count as one edit.
func distance(a, b string) int {
	// These are rows of the table of distances between the starts of a and of b.
	older, old, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		older, old, row = old, row, older
		row[0] = i + 1
		for j := range len(b) {
			row[j+1] = 1 + min(old[j], old[j+1], row[j])
			if a[i] == b[j] {
				row[j+1] = old[j]
			} else if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
	}
	return row[len(b)]
}
