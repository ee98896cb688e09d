package topology

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"
)

type xmlKey struct {
	ID      string `xml:"id,attr"`
	Name    string `xml:"attr.name,attr"`
	For     string `xml:"for,attr"`
	Default string `xml:"default"`
}

type xmlData struct {
	Key   string `xml:"key,attr"`
	Value string `xml:",chardata"`
}

// xmlElement is a node or an edge.
type xmlElement struct {
	ID       string    `xml:"id,attr"`
	Source   string    `xml:"source,attr"`
	Target   string    `xml:"target,attr"`
	Directed string    `xml:"directed,attr"`
	Data     []xmlData `xml:"data"`
	Nested   *struct{} `xml:"graph"`
}

type graphML struct {
	*draft
	// decoder reads from tokens, by way of Token.
	tokens, decoder *xml.Decoder
	depth           int
	names           map[string]string // of keys, by id
	defaults        []xmlKey
	graphs          int
	directed        bool
}

// maxXMLDefaults bounds the work for each element.
const maxXMLDefaults = 64

func (d *draft) readGraphML() error {
	g := &graphML{draft: d, tokens: xml.NewDecoder(bytes.NewReader(d.text)), names: map[string]string{}}
	g.decoder = xml.NewTokenDecoder(g)
	g.tokens.Entity = xml.HTMLEntity
	// The text is UTF-8 by now, whatever it declares.
	g.tokens.CharsetReader = func(_ string, text io.Reader) (io.Reader, error) { return text, nil }
	for {
		offset := int(g.tokens.InputOffset())
		token, err := g.decoder.Token()
		if errors.Is(err, io.EOF) {
			break
		}
		if start, ok := token.(xml.StartElement); ok {
			err = g.element(offset, &start)
		} else if err != nil {
			err = g.malformed(err)
		}
		if err != nil {
			return err
		}
	}
	if g.graphs == 0 {
		return d.errorf(0, "this XML has no <graph>, so it is not GraphML")
	}
	return nil
}

// Token passes the file's tokens on, and bounds their nesting.
func (g *graphML) Token() (xml.Token, error) {
	token, err := g.tokens.Token()
	switch token.(type) {
	case xml.StartElement:
		g.depth++
	case xml.EndElement:
		g.depth--
	}
	if g.depth > maxDepth {
		return nil, fmt.Errorf("elements are nested more than %d deep", maxDepth)
	}
	return token, err
}

func (g *graphML) malformed(err error) error {
	cause := err.Error()
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		cause = syntax.Msg
	}
	return g.errorf(int(g.tokens.InputOffset()), "malformed XML: %.100s", strings.Join(strings.Fields(cause), " "))
}

func (g *graphML) element(offset int, start *xml.StartElement) error {
	switch start.Name.Local {
	case "key":
		return g.key(offset, start)
	case "graph":
		g.graphs++
		if g.graphs > 1 {
			return g.errorf(offset, "there is a second graph; keep one in each file")
		}
		for _, attribute := range start.Attr {
			g.directed = g.directed || (attribute.Name.Local == "edgedefault" && attribute.Value == "directed")
		}
	case "data":
		var data xmlData
		if err := g.decoder.DecodeElement(&data, start); err != nil {
			return g.malformed(err)
		}
		if name := g.names[data.Key]; name == "label" || name == "name" {
			g.title = data.Value
		}
	case "node", "edge":
		return g.nodeOrEdge(offset, start)
	case "hyperedge":
		return g.errorf(offset, "a hyperedge is not a link; write an edge for each pair of its nodes")
	}
	return nil
}

func (g *graphML) key(offset int, start *xml.StartElement) error {
	var key xmlKey
	if err := g.decoder.DecodeElement(&key, start); err != nil {
		return g.malformed(err)
	}
	g.names[key.ID] = cmp.Or(key.Name, key.ID)
	if key.Default != "" {
		g.defaults = append(g.defaults, key)
	}
	if len(g.defaults) > maxXMLDefaults {
		return g.errorf(offset, "more than %d keys have defaults; remove those that are not needed", maxXMLDefaults)
	}
	return nil
}

func (g *graphML) nodeOrEdge(offset int, start *xml.StartElement) error {
	var x xmlElement
	if err := g.decoder.DecodeElement(&x, start); err != nil {
		return g.malformed(err)
	}
	if x.Nested != nil {
		return g.errorf(offset, "this %s holds a graph of its own; ungroup it", start.Name.Local)
	}
	e := element{offset: offset, name: x.ID, from: x.Source, to: x.Target, attributes: attributes{}}
	for _, key := range g.defaults {
		if key.For == start.Name.Local || key.For == "all" || key.For == "" {
			e.attributes.set(g.names[key.ID], key.Default)
		}
	}
	for _, data := range x.Data {
		e.attributes.set(cmp.Or(g.names[data.Key], data.Key), data.Value)
	}
	if start.Name.Local == "node" {
		return g.addNode(e)
	}
	e.oneWay = x.Directed == "true" || (g.directed && x.Directed != "false")
	return g.addLink(e)
}
