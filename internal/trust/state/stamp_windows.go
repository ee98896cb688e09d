package state

import (
	"os"

	"golang.org/x/sys/windows"
)

// stampOf goes by the time of creation, so it misses a backup that was written over the file in place.
func stampOf(path string) (stamp, error) {
	file, err := os.Open(path)
	if err != nil {
		return stamp{}, err
	}
	defer file.Close()
	var info windows.ByHandleFileInformation
	err = windows.GetFileInformationByHandle(windows.Handle(file.Fd()), &info)
	return stamp{File: uint64(info.FileIndexHigh)<<32 | uint64(info.FileIndexLow), Changed: info.CreationTime.Nanoseconds()}, err
}
