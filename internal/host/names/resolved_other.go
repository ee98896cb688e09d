//go:build !linux

package names

import "context"

func (resolvedLink) follow(_ context.Context, report func(error)) { report(errNoResolved) }
