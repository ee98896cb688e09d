package config

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/transport"
)

var interfaceWords = []string{"exclude", "include", "wired", "wireless", "cellular", "metered", "unmetered"}

// parseInterfaceRule reads a rule such as "usb*=cellular+metered", and also returns it in that clean form.
func parseInterfaceRule(text string) (rule transport.InterfaceRule, clean string, err error) {
	var value string
	rule.Match, value, err = parsePair(text)
	if err != nil {
		return rule, "", err
	}
	if _, err := path.Match(rule.Match, ""); err != nil {
		return rule, "", fmt.Errorf(`%.40q is neither an interface's name nor a pattern such as "wlan*"`, rule.Match)
	}
	words := strings.FieldsFunc(strings.ToLower(value), func(r rune) bool { return strings.ContainsRune("+, \t", r) })
	for _, word := range words {
		if _, err := parseChoice(word, interfaceWords); err != nil {
			return rule, "", err
		}
		if !applyWord(&rule, word) {
			return rule, "", fmt.Errorf("%q contradicts or repeats an earlier word for %.40q; keep one", word, rule.Match)
		}
	}
	return rule, rule.Match + "=" + strings.Join(words, "+"), nil
}

// applyWord is false if the rule had already settled what the word is about.
func applyWord(rule *transport.InterfaceRule, word string) (fresh bool) {
	switch word {
	case "exclude", "include":
		fresh = !rule.Exclude && !rule.Include
		rule.Exclude, rule.Include = word == "exclude", word == "include"
	case "metered", "unmetered":
		fresh, rule.Metered = rule.Metered == nil, new(word == "metered")
	default:
		media := []overlay.Medium{overlay.Wired, overlay.Wireless, overlay.Cellular}
		named := slices.IndexFunc(media, func(m overlay.Medium) bool { return m.String() == word })
		fresh, rule.Medium = rule.Medium == nil, &media[named]
	}
	return fresh
}
