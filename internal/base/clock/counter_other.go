//go:build !windows

package clock

func systemCounter() (counter func() int64, frequency int64) { return nil, 0 }
