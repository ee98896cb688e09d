//go:build linux

package lab

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// Overlayd is the package of the overlayd command, for Build.
const Overlayd = "github.com/overlayd/overlayd/cmd/overlayd"

// Build compiles a command of this module, or of one that it requires, into dir, and returns its path.
func Build(pkg, dir string) (string, error) { return build("", pkg, dir) }

// BuildCommit is Build for overlayd as it was at a commit of this repository.
func BuildCommit(commit, dir string) (string, error) {
	root, err := exec.Command("git", "rev-parse", "--show-toplevel").Output()
	if err != nil {
		return "", fmt.Errorf("commit %s can be built only in a git clone: %w", commit, err)
	}
	source := filepath.Join(dir, commit)
	archive := source + ".tar"
	if err := run(strings.TrimSpace(string(root)), "git", "archive", "--prefix", commit+"/", "--output", archive, commit); err != nil {
		return "", fmt.Errorf("reading commit %s, which a shallow clone may lack: %w", commit, err)
	}
	if err := run(dir, "tar", "-xf", archive); err != nil {
		return "", fmt.Errorf("unpacking commit %s: %w", commit, err)
	}
	return build(source, Overlayd, source)
}

func build(source, pkg, dir string) (string, error) {
	binary := filepath.Join(dir, filepath.Base(pkg))
	if err := run(source, "go", "build", "-o", binary, pkg); err != nil {
		return "", fmt.Errorf("building %s: %w", pkg, err)
	}
	return binary, nil
}

func run(dir, program string, args ...string) error {
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Stderr = dir, os.Stderr
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0") // static, as it is shipped
	return cmd.Run()
}
