//go:build linux

// Package lab builds small networks out of Linux network namespaces, for end-to-end tests and benchmarks.
//
// A [Host] is a namespace that reaches only what it is cabled to, and nothing outside the lab. A [Cable]
// has the delay, loss and rate of its [Wire], and can fail in the ways that real networks do. A [Mesh]
// runs the real overlayd binary on the hosts, through its command line alone.
//
// The lab needs root, iproute2, nftables, ping and iperf3. Whatever goes wrong in the lab itself ends
// the test or trial through [T], so a scenario reads as a plain list of steps. Several labs can run at
// once, and each is removed when its test ends, or when the program does, even by SIGKILL.
package lab

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"
)

// T is the test or benchmark trial that a lab belongs to. Its methods behave as those of testing.TB.
type T interface {
	Helper()
	Cleanup(func())
	Failed() bool
	Fatalf(format string, args ...any)
	Logf(format string, args ...any)
	Skipf(format string, args ...any)
}

// A Lab is one network. Build it from one goroutine; programs can then be run on it from several.
type Lab struct {
	t        T
	dir      string // its base name starts the name of each namespace
	emulator *emulator
	cables   []*Cable
	subnets  int // how many have been given out
	keepLogs string

	mu        sync.Mutex
	processes []*Process
}

// New returns an empty lab, or skips t where a lab cannot be built.
func New(t T) *Lab {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skipf("needs root, to make network namespaces")
	}
	Require(t, "ip", "tc", "nft", "ping", "iperf3")

	// The path is short because it will hold Unix sockets.
	dir, err := os.MkdirTemp("/tmp", "overlayd-lab")
	l := &Lab{t: t, dir: dir}
	l.check(err)
	l.startJanitor()
	l.emulator, err = startEmulator()
	l.check(err)
	t.Cleanup(l.close)
	return l
}

// Require skips t unless all the programs are installed.
func Require(t T, programs ...string) {
	t.Helper()
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			t.Skipf("needs %s, which is not installed", program)
		}
	}
}

// Path returns the path of name in a folder that is removed with the lab.
func (l *Lab) Path(name string) string { return filepath.Join(l.dir, name) }

// WriteFile writes a file in the lab's folder, and returns its path.
func (l *Lab) WriteFile(name, text string) string {
	l.t.Helper()
	l.check(os.WriteFile(l.Path(name), []byte(text), 0o600))
	return l.Path(name)
}

// KeepLogs has the output of every process copied to dir when the lab ends.
func (l *Lab) KeepLogs(dir string) { l.keepLogs = dir }

// Await waits until done reports true, and returns how long that took. It fails after limit.
func (l *Lab) Await(limit time.Duration, what string, done func() bool) time.Duration {
	l.t.Helper()
	start := time.Now()
	if !Eventually(limit, done) {
		l.t.Fatalf("waited %v for %s", limit, what)
	}
	return time.Since(start)
}

// Eventually reports whether done became true within limit.
func Eventually(limit time.Duration, done func() bool) bool {
	start := time.Now()
	for {
		asked := time.Now()
		if done() {
			return true
		}
		waited := time.Since(start)
		if waited > limit {
			return false
		}
		// To ask may mean to start a program, which must not starve the one that is waited for.
		time.Sleep(min(10*time.Millisecond+time.Since(asked)+waited/10, 500*time.Millisecond))
	}
}

// janitor waits for the end of its input, then removes the lab whose folder is $1: the processes in
// its namespaces, the namespaces, and the folder. It spares $2, the lab's own program, one of whose
// threads may be visiting a namespace.
const janitor = `
read -r _
for path in /run/netns/"${1##*/}"-*; do
	[ -e "$path" ] || continue
	for pid in $(ip netns pids "${path##*/}"); do
		[ "$pid" = "$2" ] || kill -KILL "$pid"
	done
	ip netns delete "${path##*/}"
done
rm -rf "$1"
`

// startJanitor leaves the cleaning to another process, which sees its input close however this one ends.
func (l *Lab) startJanitor() {
	cmd := exec.Command("sh", "-c", janitor, "janitor", l.dir, fmt.Sprint(os.Getpid()))
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true} // out of reach of Ctrl-C
	input, err := cmd.StdinPipe()
	l.check(err)
	l.check(cmd.Start())
	l.t.Cleanup(func() {
		_ = input.Close()
		if err := cmd.Wait(); err != nil {
			l.t.Logf("removing the lab in %s: %v", l.dir, err)
		}
	})
}

func (l *Lab) close() {
	for _, p := range l.processes {
		p.Kill()
	}
	l.emulator.close()
	for _, p := range l.processes {
		if l.t.Failed() && !p.quiet {
			l.t.Logf("%s ended with:\n%s", p.name, lastLines(p.Output(), 30))
		}
		if l.keepLogs != "" {
			if err := p.copyLog(l.keepLogs); err != nil {
				l.t.Logf("keeping the log of %s: %v", p.name, err)
			}
		}
	}
}

func (l *Lab) check(err error) {
	l.t.Helper()
	if err != nil {
		l.t.Fatalf("lab: %v", err)
	}
}

// configure runs a set-up command, with the lines as its input.
func (l *Lab) configure(command []string, lines ...string) {
	l.t.Helper()
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Stdin = strings.NewReader(strings.Join(lines, "\n") + "\n")
	if output, err := cmd.CombinedOutput(); err != nil {
		l.t.Fatalf("lab: %s %q: %v: %s", strings.Join(command, " "), lines, err, bytes.TrimSpace(output))
	}
}

func lastLines(text string, n int) string {
	lines := strings.Split(strings.TrimSpace(text), "\n")
	return strings.Join(lines[max(0, len(lines)-n):], "\n")
}

// A Trial is the [T] of a program that is not a test. The zero Trial is ready to Run.
type Trial struct {
	Failure string // the first, if any
	Notes   []string

	cleanups []func()
}

// Run calls f, which a failure ends early, and then removes the labs that it made.
func (t *Trial) Run(f func()) {
	isolate(f)
	for _, f := range slices.Backward(t.cleanups) {
		isolate(f)
	}
	t.cleanups = nil
}

// isolate runs f in such a way that Fatalf ends f alone.
func isolate(f func()) {
	var running sync.WaitGroup
	running.Go(f)
	running.Wait()
}

// Helper does nothing.
func (t *Trial) Helper() {}

// Cleanup has Run call f at its end.
func (t *Trial) Cleanup(f func()) { t.cleanups = append(t.cleanups, f) }

// Failed reports whether there is a Failure.
func (t *Trial) Failed() bool { return t.Failure != "" }

// Skipf is Fatalf: what was asked for must be measured.
func (t *Trial) Skipf(format string, args ...any) { t.Fatalf(format, args...) }

// Logf adds to the Notes.
func (t *Trial) Logf(format string, args ...any) {
	t.Notes = append(t.Notes, fmt.Sprintf(format, args...))
}

// Fatalf records a failure, and ends the function that Run called.
func (t *Trial) Fatalf(format string, args ...any) {
	t.Failure = cmp.Or(t.Failure, fmt.Sprintf(format, args...))
	runtime.Goexit()
}
