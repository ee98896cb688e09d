//go:build unix

package state

import "golang.org/x/sys/unix"

func stampOf(path string) (stamp, error) {
	var s unix.Stat_t
	err := unix.Stat(path, &s)
	return stamp{File: s.Ino, Changed: s.Ctim.Nano()}, err
}
