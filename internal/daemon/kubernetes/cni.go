package kubernetes

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"

	"github.com/overlayd/overlayd/internal/base/packet"
)

const (
	cniFile = "10-overlayd.conflist"
	// bridgeName starts with "cni", which keeps links off it.
	bridgeName = "cni-overlayd"
)

// cniTemplate leaves ipMasq off, since that would also hide pods from those of other nodes.
const cniTemplate = `{
  "cniVersion": "1.0.0",
  "name": "overlayd",
  "plugins": [
    {
      "type": "bridge",
      "bridge": %q,
      "mtu": %d,
      "isDefaultGateway": true,
      "hairpinMode": true,
      "ipam": {"type": "host-local", "ranges": %s}
    },
    {"type": "portmap", "capabilities": {"portMappings": true}}
  ]
}
`

func cniConfig(podRanges []netip.Prefix) ([]byte, error) {
	var sets [][]map[string]netip.Prefix
	for _, p := range podRanges {
		sets = append(sets, []map[string]netip.Prefix{{"subnet": p}})
	}
	ranges, err := json.Marshal(sets)
	return fmt.Appendf(nil, cniTemplate, bridgeName, packet.MTU, ranges), err
}

// checkNoOtherCNI guards a cluster that has a pod network: a runtime uses whichever config sorts first.
func checkNoOtherCNI(dir string) error {
	files, err := os.ReadDir(dir)
	if err != nil {
		return fmt.Errorf("cannot read the CNI folder: %w", err)
	}
	for _, file := range files {
		name := file.Name()
		if name != cniFile && slices.Contains([]string{".conf", ".conflist", ".json"}, filepath.Ext(name)) && !isLoopback(filepath.Join(dir, name)) {
			return fmt.Errorf("this node already has a pod network, in %s; remove that file, or apply pod-routes and not pod-network", name)
		}
	}
	return nil
}

// isLoopback recognises the config that many installers leave for a pod's own lo.
func isLoopback(path string) bool {
	var config struct {
		Type    string
		Plugins []struct{ Type string }
	}
	text, err := os.ReadFile(path)
	return err == nil && json.Unmarshal(text, &config) == nil &&
		(config.Type == "loopback" || len(config.Plugins) == 1 && config.Plugins[0].Type == "loopback")
}

// writeCNI replaces the config in one step, since the runtime watches the folder.
func writeCNI(dir string, podRanges []netip.Prefix) error {
	text, err := cniConfig(podRanges)
	if err != nil {
		return err
	}
	path := filepath.Join(dir, cniFile)
	if err := os.WriteFile(path+".new", text, 0o644); err != nil {
		return errors.Join(fmt.Errorf("cannot write the CNI config: %w", err), os.RemoveAll(path+".new"))
	}
	return os.Rename(path+".new", path)
}
