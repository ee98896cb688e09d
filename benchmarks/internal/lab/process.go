//go:build linux

package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// commandLimit bounds a command that is expected to end by itself.
const commandLimit = time.Minute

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

// A Result is what a command left behind.
type Result struct {
	Stdout, Stderr string
	Code           int // -1 if it had to be killed
}

// Try runs a command on the host to its end, whether it succeeds or not.
func (h *Host) Try(args ...string) Result {
	h.lab.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), commandLimit)
	defer cancel()
	line := h.command(args...)
	cmd := exec.CommandContext(ctx, line[0], line[1:]...)
	var stdout, stderr strings.Builder
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); !errors.As(err, new(*exec.ExitError)) {
		h.lab.check(err)
	}
	return Result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// Run runs a command that must succeed, and returns its standard output without surrounding space.
func (h *Host) Run(args ...string) string {
	h.lab.t.Helper()
	result := h.Try(args...)
	if result.Code != 0 {
		h.lab.t.Fatalf("%s on %s: exit status %d: %s", strings.Join(args, " "), h.Name, result.Code, result.Stderr)
	}
	return strings.TrimSpace(result.Stdout)
}

// A Process is a program that runs on a host until it ends, is stopped, or the lab ends.
type Process struct {
	lab   *Lab
	name  string
	log   string
	quiet bool // its output is data, of no help in explaining a failure
	cmd   *exec.Cmd
	done  chan struct{}
}

// Start starts a program on the host. The label names its log.
func (h *Host) Start(label string, args ...string) *Process {
	l := h.lab
	l.t.Helper()
	l.mu.Lock()
	defer l.mu.Unlock()

	name := fmt.Sprintf("%02d-%s-%s", len(l.processes), h.Name, label)
	log, err := os.Create(l.Path(name + ".log"))
	l.check(err)
	defer log.Close()

	line := h.command(args...)
	p := &Process{lab: l, name: name, log: log.Name(), cmd: exec.Command(line[0], line[1:]...), done: make(chan struct{})}
	p.cmd.Stdout, p.cmd.Stderr = log, log
	l.check(p.cmd.Start())
	go func() {
		_ = p.cmd.Wait() // the outcome is in ProcessState
		close(p.done)
	}()
	l.processes = append(l.processes, p)
	return p
}

// Output returns all that the process has written so far, on both streams.
func (p *Process) Output() string {
	p.lab.t.Helper()
	text, err := os.ReadFile(p.log)
	p.lab.check(err)
	return string(text)
}

// Signal sends a signal to the process, unless it has ended. SIGSTOP and SIGCONT stand in for sleep.
func (p *Process) Signal(signal syscall.Signal) { _ = p.cmd.Process.Signal(signal) }

// Ended reports whether the process has ended, after waiting for that for up to limit.
func (p *Process) Ended(limit time.Duration) bool {
	select {
	case <-p.done:
	case <-time.After(limit):
	}
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// Stop asks the process to end, as a service manager would, and returns its exit status.
func (p *Process) Stop() int {
	p.lab.t.Helper()
	const limit = 10 * time.Second
	p.Signal(syscall.SIGTERM)
	if !p.Ended(limit) {
		p.lab.t.Fatalf("%s is still running %v after SIGTERM", p.name, limit)
	}
	return p.cmd.ProcessState.ExitCode()
}

// Kill ends the process with no chance to say goodbye.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	<-p.done
}

// Usage is what a process has cost so far.
type Usage struct {
	OwnMemory          uint64 // the bytes of Memory that are not pages of a file, such as the program itself
	Memory, PeakMemory uint64 // resident bytes
	CPU                time.Duration
	Files              int // open descriptors
}

// Usage returns the cost of a process that is still running.
func (p *Process) Usage() Usage {
	p.lab.t.Helper()
	read := func(name string) string {
		text, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", p.cmd.Process.Pid, name))
		p.lab.check(err)
		return string(text)
	}
	// number returns field i of what follows the label in text.
	number := func(text, label string, i int) uint64 {
		_, rest, _ := strings.Cut(text, label)
		fields := strings.Fields(rest)
		if i >= len(fields) {
			p.lab.t.Fatalf("%s has ended", p.name)
		}
		n, err := strconv.ParseUint(fields[i], 10, 64)
		p.lab.check(err)
		return n
	}
	const tick, userTime, systemTime = 10 * time.Millisecond, 11, 12 // see proc_pid_stat(5)
	status, stat := read("status"), read("stat")
	files, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", p.cmd.Process.Pid))
	p.lab.check(err)
	return Usage{
		Files:      len(files),
		Memory:     number(status, "VmRSS:", 0) << 10,
		OwnMemory:  number(status, "RssAnon:", 0) << 10,
		PeakMemory: number(status, "VmHWM:", 0) << 10,
		CPU:        tick * time.Duration(number(stat, ") ", userTime)+number(stat, ") ", systemTime)),
	}
}

func (p *Process) copyLog(dir string) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, p.name+".log"), []byte(p.Output()), 0o644)
}
