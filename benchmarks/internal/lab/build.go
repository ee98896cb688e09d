//go:build linux

package lab

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// Overlayd is the package of the overlayd command, for Build.
const Overlayd = "github.com/overlayd/overlayd/cmd/overlayd"

// Build compiles a command of this module, or of one that it requires, into dir, and returns its path.
func Build(pkg, dir string) (string, error) { return BuildFrom("", pkg, dir) }

// BuildFrom is Build for the module in the folder source.
func BuildFrom(source, pkg, dir string) (string, error) {
	binary := filepath.Join(dir, filepath.Base(pkg))
	cmd := exec.Command("go", "build", "-o", binary, pkg)
	cmd.Dir, cmd.Stderr = source, os.Stderr
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0") // static, as it is shipped
	if err := cmd.Run(); err != nil {
		return "", fmt.Errorf("building %s: %w", pkg, err)
	}
	return binary, nil
}
