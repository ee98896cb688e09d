package device

import (
	"errors"
	"fmt"
	"net"
	"strconv"

	"github.com/overlayd/overlayd/internal/base/packet"
	"golang.org/x/sys/windows"
	"golang.zx2c4.com/wireguard/tun"
)

// Check reports whether Open may be expected to work, and if not, what the
// user can do. It changes nothing.
func Check() error {
	if !windows.GetCurrentProcessToken().IsElevated() {
		return errors.New("cannot create a TUN interface without privilege: run as administrator, " + orUserspace)
	}
	// These are the places where the tun package will look.
	library, err := windows.LoadLibraryEx("wintun.dll", 0,
		windows.LOAD_LIBRARY_SEARCH_APPLICATION_DIR|windows.LOAD_LIBRARY_SEARCH_SYSTEM32)
	if err != nil {
		return fmt.Errorf("cannot load the TUN driver: %w: put wintun.dll from wintun.net beside overlayd.exe, %s",
			err, orUserspace)
	}
	return windows.FreeLibrary(library)
}

func create() (Device, *adapter, error) {
	if err := Check(); err != nil {
		return nil, nil, err
	}
	name := freeName()
	device, err := tun.CreateTUN(name, packet.MTU)
	if err != nil {
		return nil, nil, fmt.Errorf("cannot create TUN interface %s: %w: reinstall Wintun, %s", name, err, orUserspace)
	}
	return newPortableDevice(device), &adapter{name: name, luid: device.(*tun.NativeTun).LUID()}, nil
}

func freeName() string {
	for n := 0; ; n++ {
		name := "overlayd" + strconv.Itoa(n)
		if _, err := net.InterfaceByName(name); err != nil {
			return name
		}
	}
}
