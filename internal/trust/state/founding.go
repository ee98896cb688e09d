package state

import (
	"os"
	"time"
)

const foundingFile = "founding.json"

// FoundBy returns the time up to which a founder from a charter may take its network for new.
// It is zero on any other node, and once the founder has a record of the ids that it has spent.
func (f *Folder) FoundBy() (time.Time, error) {
	if _, err := os.Stat(f.path(allocationFile)); err == nil {
		return time.Time{}, nil
	}
	return load[time.Time](f.path(foundingFile))
}

// SaveFoundBy marks the folder as made from a charter.
func (f *Folder) SaveFoundBy(t time.Time) error { return save(f.path(foundingFile), t) }
