package clock

import (
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/windows"
)

var (
	kernel32       = windows.NewLazySystemDLL("kernel32.dll")
	queryCounter   = kernel32.NewProc("QueryPerformanceCounter")
	queryFrequency = kernel32.NewProc("QueryPerformanceFrequency")

	// results keeps a reading from allocating.
	results = sync.Pool{New: func() any { return new(int64) }}
)

func systemCounter() (counter func() int64, frequency int64) {
	return func() int64 { return query(queryCounter) }, query(queryFrequency)
}

// query calls one of the two functions, which cannot fail on any Windows that Go runs on.
func query(function *windows.LazyProc) int64 {
	result := results.Get().(*int64)
	defer results.Put(result)
	_, _, _ = syscall.SyscallN(function.Addr(), uintptr(unsafe.Pointer(result)))
	return *result
}
