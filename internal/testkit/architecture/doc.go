// Package architecture holds the tests that keep the source tree to
// docs/architecture.md: which package may import which, what must stay a pure
// state machine, and that the docs point at things that exist. They parse the
// files for every platform, and build nothing.
package architecture
