// Package class reads the rules that give traffic a class. A rule is
// CONDITIONS=CLASS, and a packet must meet all of the conditions, which are
// separated by spaces or plus signs:
//
//	tcp, udp          the protocol
//	22, 5060-5061     a port at either end, so that replies match too
//	tcp/22            both
//	to DESTINATION    a member's name, an address or a prefix; "to" is needed only before a name
package class

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"unicode"

	"github.com/overlayd/overlayd/internal/base/packet"
	"github.com/overlayd/overlayd/internal/dataplane/forward"
	"github.com/overlayd/overlayd/internal/trust/identity"
	"github.com/overlayd/overlayd/overlay"
)

// MaxRules bounds a node's rules, which are tried in turn on each packet.
const MaxRules = 256

var (
	classes   = map[string]overlay.Class{"interactive": overlay.Interactive, "bulk": overlay.Bulk, "critical": overlay.Critical}
	protocols = map[string]uint8{"tcp": packet.TCP, "udp": packet.UDP}
)

// Rule is a rule of the data plane whose destination may still be a name.
type Rule struct {
	forward.ClassRule
	Member string
	text   string
}

// String returns the rule in its clean form, which Parse accepts.
func (r Rule) String() string { return r.text }

// ParseAll reads a node's rules.
func ParseAll(texts []string) ([]Rule, error) {
	if len(texts) > MaxRules {
		return nil, fmt.Errorf("there are over %d class rules; merge some, with port ranges or wider prefixes", MaxRules)
	}
	rules := make([]Rule, len(texts))
	for i, text := range texts {
		var err error
		if rules[i], err = Parse(text); err != nil {
			return nil, err
		}
	}
	return rules, nil
}

// Parse reads one rule, in any letter case.
func Parse(text string) (rule Rule, err error) {
	conditions, name, _ := strings.Cut(strings.ToLower(text), "=")
	words := strings.FieldsFunc(conditions, func(r rune) bool { return r == '+' || unicode.IsSpace(r) })
	name = strings.TrimSpace(name)
	class, known := classes[name]
	if !known || len(words) == 0 {
		return Rule{}, fmt.Errorf(`%.80q is not a class rule; write it like "tcp/22=interactive", with interactive, bulk or critical`, text)
	}
	rule.Class, rule.text = class, strings.Join(words, " ")+"="+name
	for ; len(words) > 0 && err == nil; words = words[1:] {
		if words[0] == "to" && len(words) > 1 {
			words = words[1:]
			err = rule.setDestination(words[0])
		} else {
			err = rule.addCondition(words[0])
		}
	}
	return rule, err
}

var errRepeated = errors.New("a class rule takes one protocol, one port range and one destination; write several rules")

func (r *Rule) addCondition(word string) error {
	if _, ok := parsePrefix(word); ok {
		return r.setDestination(word)
	}
	for part := range strings.SplitSeq(word, "/") {
		protocol, isProtocol := protocols[part]
		first, last, isRange := parsePorts(part)
		switch {
		case isProtocol && r.Protocol != 0, isRange && r.LastPort != 0:
			return errRepeated
		case isProtocol:
			r.Protocol = protocol
		case isRange:
			r.FirstPort, r.LastPort = first, last
		default:
			return fmt.Errorf(`%.60q is not a condition; use tcp, udp, ports from 1 to 65535 as in "udp/5060-5061", a prefix, or "to NAME"`, word)
		}
	}
	return nil
}

func (r *Rule) setDestination(word string) error {
	if r.To.IsValid() || r.Member != "" {
		return errRepeated
	}
	if prefix, ok := parsePrefix(word); ok {
		r.To = prefix
		return nil
	}
	r.Member = word
	if identity.CheckName(word) != nil {
		return fmt.Errorf("%.60q is not a member's name, an address or a prefix", word)
	}
	return nil
}

func parsePrefix(text string) (netip.Prefix, bool) {
	if addr, err := netip.ParseAddr(text); err == nil {
		return netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen()), true
	}
	prefix, err := netip.ParsePrefix(text)
	return prefix.Masked(), err == nil
}

func parsePorts(text string) (first, last uint16, ok bool) {
	from, to, isRange := strings.Cut(text, "-")
	if !isRange {
		to = from
	}
	low, badLow := strconv.ParseUint(from, 10, 16)
	high, badHigh := strconv.ParseUint(to, 10, 16)
	return uint16(low), uint16(high), badLow == nil && badHigh == nil && 0 < low && low <= high
}

// Resolve puts members' addresses in place of their names. It leaves out, and
// lists, the names that have none.
func Resolve(rules []Rule, addresses func(name string) []netip.Addr) (resolved []forward.ClassRule, unknown []string) {
	for _, rule := range rules {
		if rule.Member == "" {
			resolved = append(resolved, rule.ClassRule)
			continue
		}
		addrs := addresses(rule.Member)
		if len(addrs) == 0 {
			unknown = append(unknown, rule.Member)
		}
		for _, addr := range addrs {
			rule.To = netip.PrefixFrom(addr, addr.BitLen())
			resolved = append(resolved, rule.ClassRule)
		}
	}
	return resolved, unknown
}
