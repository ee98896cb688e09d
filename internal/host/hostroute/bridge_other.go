//go:build !linux

package hostroute

import "errors"

// Masquerade fails: only Linux has pod bridges.
func (Bridge) Masquerade() error { return errors.New("a pod network needs Linux") }
