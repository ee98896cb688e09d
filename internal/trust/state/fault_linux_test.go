package state

import (
	"errors"
	"os"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"
)

// onSmallDisk copies the fixture to a file system that only this test's thread can see.
func onSmallDisk(t *testing.T) string {
	runtime.LockOSThread() // Never unlocked, so the thread and its mounts end with the test.
	dir := t.TempDir()
	if unix.Unshare(unix.CLONE_NEWNS) != nil {
		t.Skip("needs root")
	}
	check(t, unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""))
	check(t, unix.Mount("tmpfs", dir, "tmpfs", 0, "size=1m"))
	t.Cleanup(func() { check(t, unix.Unmount(dir, unix.MNT_DETACH)) })
	check(t, os.CopyFS(dir, os.DirFS("testdata/v1")))
	return dir
}

func TestUnwritableFolderStillStarts(t *testing.T) {
	for want, spoil := range map[error]func(dir string) error{
		unix.EROFS: func(dir string) error { return unix.Mount("", dir, "", unix.MS_REMOUNT|unix.MS_RDONLY, "") },
		unix.ENOSPC: func(dir string) error {
			if err := os.WriteFile(dir+"/filler", make([]byte, 2<<20), 0o600); !errors.Is(err, unix.ENOSPC) {
				return err
			}
			return nil
		},
	} {
		t.Run(want.Error(), func(t *testing.T) {
			dir := onSmallDisk(t)
			before := must(readAll(At(dir)))
			check(t, spoil(dir))
			f := must(Open(dir))
			defer f.Close()
			if err := f.SavePeers(Peers{}); !errors.Is(err, want) {
				t.Errorf("save: %v", err)
			}
			if after, err := readAll(f); after != before {
				t.Errorf("got %q, %v", after, err)
			}
			if _, err := Open(dir); !errors.Is(err, ErrLocked) {
				t.Errorf("second open: %v", err)
			}
		})
	}
}
