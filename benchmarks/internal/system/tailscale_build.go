//go:build linux

package system

import (
	"debug/buildinfo"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// tailscaleOmits names the features that are left out. None of them carries packets between nodes.
var tailscaleOmits = []string{
	// These call services outside the lab, or look for them.
	"ace", "acme", "aws", "captiveportal", "clientupdate", "cloud", "debugportmapper", "flashappliance",
	"identityfederation", "kube", "logtail", "netlog", "oauthkey", "portmapper", "useproxy",
	// These change the machine's DNS settings, which a network namespace does not shield.
	"dns", "linuxdnsfight", "networkmanager", "resolved",
}

// tailscalePrograms holds the paths of what the module in benchmarks/tailscale builds.
type tailscalePrograms struct {
	daemon, cli, tailnet string
}

func tailscale(buildDir string) (System, error) {
	programs, err := buildTailscale(filepath.Join(buildDir, "tailscale"))
	if err != nil {
		return System{}, fmt.Errorf("building Tailscale: %w", err)
	}
	build, err := buildinfo.ReadFile(programs.daemon)
	if err != nil {
		return System{}, err
	}
	return System{Version: build.Main.Version, Settle: tailscaleSettle, Deploy: programs.deploy}, nil
}

// buildTailscale takes minutes the first time. After that, Go finds the programs in dir up to date.
func buildTailscale(dir string) (tailscalePrograms, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return tailscalePrograms{}, err
	}
	goMod, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return tailscalePrograms{}, fmt.Errorf("finding the source tree: %w", err)
	}
	tags := "ts_omit_" + strings.Join(tailscaleOmits, ",ts_omit_")
	cmd := exec.Command("go", "build", "-buildvcs=false", "-tags", tags, "-o", dir+"/", "tool", "./tailnet")
	cmd.Dir = filepath.Join(filepath.Dir(strings.TrimSpace(string(goMod))), "benchmarks", "tailscale")
	cmd.Env, cmd.Stderr = append(os.Environ(), "CGO_ENABLED=0"), os.Stderr
	return tailscalePrograms{
		daemon:  filepath.Join(dir, "tailscaled"),
		cli:     filepath.Join(dir, "tailscale"),
		tailnet: filepath.Join(dir, "tailnet"),
	}, cmd.Run()
}
