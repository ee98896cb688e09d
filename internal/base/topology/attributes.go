package topology

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/overlayd/overlayd/overlay"
)

// attributes holds what a file says of a node or a link, by lower-case name.
type attributes map[string]string

func (a attributes) set(name, value string) {
	a[strings.ToLower(strings.TrimSpace(name))] = strings.TrimSpace(value)
}

// reading takes typed values from attributes, and keeps the first fault.
type reading struct {
	attributes
	err error
	// unitless is set if a figure was passed over because its unit cannot be known.
	unitless bool
}

func (r *reading) fail(name string, err error) {
	if r.err == nil && err != nil {
		r.err = fmt.Errorf("%s: %w", name, err)
	}
}

// number returns the first of the named attributes that is present.
func (r *reading) number(least, most float64, names ...string) (float64, bool) {
	for _, name := range names {
		if text := r.attributes[name]; text != "" {
			value, err := parseNumber(text, least, most)
			r.fail(name, err)
			return value, true
		}
	}
	return 0, false
}

// quantity is like number, for attributes whose values carry their own unit.
func (r *reading) quantity(parse func(string) (float64, error), names ...string) (float64, bool) {
	for _, name := range names {
		text := r.attributes[name]
		if _, err := strconv.ParseFloat(text, 64); err == nil {
			r.unitless = true
		} else if text != "" {
			value, err := parse(text)
			r.fail(name, err)
			return value, true
		}
	}
	return 0, false
}

func (r *reading) flag(name string) bool {
	switch text := r.attributes[name]; strings.ToLower(text) {
	case "", "0", "false", "no":
		return false
	case "1", "true", "yes":
		return true
	default:
		r.fail(name, fmt.Errorf("%s is neither true nor false", excerpt(text)))
		return false
	}
}

func (r *reading) medium() overlay.Medium {
	switch text := r.attributes["medium"]; strings.ToLower(text) {
	case "", "wired", "ethernet", "fibre", "fiber", "vpn", "other", "unknown":
		return overlay.Wired
	case "wireless", "wifi", "wi-fi", "radio":
		return overlay.Wireless
	case "cellular":
		return overlay.Cellular
	default:
		r.fail("medium", fmt.Errorf("%s is not wired, wireless or cellular", excerpt(text)))
		return overlay.Wired
	}
}

func (r *reading) place() (at *Point, onEarth bool) {
	latitude, north := r.number(-90, 90, "latitude", "lat")
	longitude, east := r.number(-360, 360, "longitude", "lon", "lng")
	if north && east {
		return &Point{X: longitude, Y: latitude}, true
	}
	const far = 1e12
	x, across := r.number(-far, far, "x")
	y, up := r.number(-far, far, "y")
	if across && up {
		return &Point{X: x, Y: y}, false
	}
	return nil, false
}

// direction overrides the figures for which there are attributes with the prefix.
func (r *reading) direction(prefix string, d Direction) Direction {
	if ms, ok := r.number(0, maxDelay*1e3, prefix+"delay_ms", prefix+"latency_ms"); ok {
		d.Delay = duration(ms / 1e3)
	} else if us, ok := r.number(0, maxDelay*1e6, prefix+"delay_us"); ok {
		d.Delay = duration(us / 1e6)
	} else if rtt, ok := r.number(0, maxDelay*2e3, prefix+"rtt_ms"); ok {
		d.Delay = duration(rtt / 2e3)
	} else if seconds, ok := r.quantity(parseDelay, prefix+"delay", prefix+"latency"); ok {
		d.Delay = duration(seconds)
	}
	if mbps, ok := r.number(0, maxRate/1e6, prefix+"capacity_mbps", prefix+"bandwidth_mbps"); ok {
		d.Capacity = mbps * 1e6
	} else if kbps, ok := r.number(0, maxRate/1e3, prefix+"capacity_kbps"); ok {
		d.Capacity = kbps * 1e3
	} else if bps, ok := r.number(0, maxRate, prefix+"capacity_bps", prefix+"linkspeedraw"); ok {
		d.Capacity = bps
	} else if bps, ok := r.quantity(parseRate, prefix+"capacity", prefix+"bandwidth"); ok {
		d.Capacity = bps
	}
	if text := r.attributes[prefix+"loss"]; text != "" {
		var err error
		d.Loss, err = parseLoss(text)
		r.fail(prefix+"loss", err)
	}
	if weight, ok := r.number(0, math.MaxUint32, prefix+"weight", prefix+"cost"); ok {
		d.Weight = weight
	}
	return d
}

func duration(seconds float64) time.Duration {
	return time.Duration(math.Round(seconds * float64(time.Second)))
}
