// Package protocols lists the routing protocols by name, for the daemon, the
// simulator and the conformance suite alike.
package protocols

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/overlay/routing/adaptive"
	"github.com/overlayd/overlayd/overlay/routing/antnet"
	"github.com/overlayd/overlayd/overlay/routing/exzrp"
	"github.com/overlayd/overlayd/overlay/routing/fcdr"
	"github.com/overlayd/overlayd/overlay/routing/fsr"
	"github.com/overlayd/overlayd/overlay/routing/loopfree"
)

// Default is the protocol of a node whose user has not chosen one.
const Default = "adaptive"

// Constructor starts one node's part in a protocol.
type Constructor = func(routing.Config) (routing.Protocol, error)

var constructors = map[string]Constructor{
	"adaptive": adaptive.New,
	"antnet":   antnet.New,
	"exzrp":    exzrp.New,
	"fcdr":     fcdr.New,
	"fsr":      fsr.New,
	"loopfree": loopfree.New,
}

// Names returns the name of every protocol, in alphabetical order.
func Names() []string { return slices.Sorted(maps.Keys(constructors)) }

// Lookup returns the constructor of the named protocol.
func Lookup(name string) (Constructor, error) {
	constructor, ok := constructors[name]
	if !ok {
		return nil, fmt.Errorf("there is no protocol %q; choose one of %s", name, strings.Join(Names(), ", "))
	}
	return constructor, nil
}

// New starts the named protocol.
func New(name string, config routing.Config) (routing.Protocol, error) {
	constructor, err := Lookup(name)
	if err != nil {
		return nil, err
	}
	return constructor(config)
}
