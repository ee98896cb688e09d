package topology

import (
	"bytes"
	"html"
	"strings"
	"unicode"
)

// gml reads the Graph Modelling Language: keys, each followed by a number, a
// quoted string, or more of the same in square brackets.
type gml struct {
	*draft
	offset int
}

type gmlToken struct {
	offset int
	text   string // empty at the end of the file, unless quoted
	quoted bool
}

func (t gmlToken) is(text string) bool { return !t.quoted && t.text == text }

func (d *draft) readGML() error {
	g := &gml{draft: d}
	graphs := 0
	return g.list(0, func(key, value gmlToken) error {
		if !value.is("[") {
			return nil
		}
		if !strings.EqualFold(key.text, "graph") {
			return g.attributes(1, attributes{})
		}
		if graphs++; graphs > 1 {
			return g.errorf(key.offset, "there is a second graph; keep one in each file")
		}
		return g.graph()
	})
}

func (g *gml) graph() error {
	directed := false
	err := g.list(1, func(key, value gmlToken) error {
		switch name := strings.ToLower(key.text); {
		case value.is("["):
			return g.element(key)
		case name == "directed":
			directed = value.text == "1"
		case name == "label" || name == "name":
			g.title = value.text
		}
		return nil
	})
	for i := range g.links {
		g.links[i].oneWay = directed
	}
	return err
}

func (g *gml) element(key gmlToken) error {
	a := attributes{}
	if err := g.attributes(2, a); err != nil {
		return err
	}
	e := element{offset: key.offset, name: a["id"], from: a["source"], to: a["target"], attributes: a}
	switch strings.ToLower(key.text) {
	case "node":
		return g.addNode(e)
	case "edge":
		return g.addLink(e)
	default:
		return nil
	}
}

// attributes reads the plain values of a list, and passes over the lists in it.
func (g *gml) attributes(depth int, into attributes) error {
	return g.list(depth, func(key, value gmlToken) error {
		name := strings.ToLower(key.text)
		switch {
		case value.is("[") && depth == 2 && (name == "node" || name == "edge"):
			return g.errorf(key.offset, "this %s begins inside another element; a ] is missing before it", name)
		case value.is("["):
			return g.attributes(depth+1, attributes{})
		}
		into.set(name, value.text)
		return nil
	})
}

// list calls entry for each key and value up to the end of the list. If the
// value opens another list, entry must read that.
func (g *gml) list(depth int, entry func(key, value gmlToken) error) error {
	opened := g.offset
	if depth > maxDepth {
		return g.errorf(opened, "lists are nested more than %d deep", maxDepth)
	}
	for {
		key, err := g.next()
		switch {
		case err != nil:
			return err
		case key.is("") && depth > 0:
			return g.errorf(opened, "this [ is never closed; is the file cut short?")
		case key.is(""), key.is("]") && depth > 0:
			return nil
		case key.quoted || (key.text[0] != '_' && !unicode.IsLetter([]rune(key.text)[0])):
			return g.errorf(key.offset, "found %s where a key should be", excerpt(key.text))
		}
		value, err := g.next()
		if err != nil {
			return err
		}
		if value.is("") || value.is("]") {
			return g.errorf(key.offset, "%s has no value", excerpt(key.text))
		}
		if err := entry(key, value); err != nil {
			return err
		}
	}
}

func (g *gml) next() (gmlToken, error) {
	rest := bytes.TrimLeftFunc(g.text[g.offset:], unicode.IsSpace)
	for len(rest) > 0 && rest[0] == '#' {
		_, rest, _ = bytes.Cut(rest, []byte("\n"))
		rest = bytes.TrimLeftFunc(rest, unicode.IsSpace)
	}
	token := gmlToken{offset: len(g.text) - len(rest)}
	size := bytes.IndexFunc(rest, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(`[]"`, r) })
	switch {
	case size < 0:
		size = len(rest)
	case size == 0 && rest[0] == '"':
		text, _, closed := bytes.Cut(rest[1:], []byte(`"`))
		if !closed {
			return token, g.errorf(token.offset, "this quotation mark is never closed")
		}
		g.offset = token.offset + len(text) + 2
		token.text, token.quoted = html.UnescapeString(string(text)), true
		return token, nil
	case size == 0:
		size = 1
	}
	token.text, g.offset = string(rest[:size]), token.offset+size
	return token, nil
}
