package textfile

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestEveryWayOfSavingGivesTheSameText(t *testing.T) {
	const want = "name: Zürich 東京\n\nport: 1\n"
	encodings := map[string]encoding.Encoding{
		"utf-8":             unicode.UTF8,
		"utf-8 marked":      unicode.UTF8BOM,
		"utf-16le marked":   unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"utf-16be marked":   unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"utf-16le unmarked": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"utf-16be unmarked": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"utf-32le marked":   utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
		"utf-32be marked":   utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	}
	for name, enc := range encodings {
		for _, ending := range []string{"\n", "\r\n", "\r", "\r\r\n"} {
			raw, err := enc.NewEncoder().Bytes([]byte(strings.ReplaceAll(want, "\n", ending)))
			if err != nil {
				t.Fatal(err)
			}
			if got, err := Decode("f", raw, nil); err != nil || string(got) != want {
				t.Errorf("%s with %q: got %q, %v", name, ending, got, err)
			}
		}
	}
}

func TestLegacyEncodingIsUsedOnlyWhenDeclared(t *testing.T) {
	raw := []byte("a\r\nZ\xfcrich")
	if _, err := Decode("f", raw, nil); err == nil || !strings.HasPrefix(err.Error(), "f:2: byte 0xfc") {
		t.Errorf("undeclared: %v", err)
	}
	if got, err := Decode("f", raw, charmap.ISO8859_1); err != nil || string(got) != "a\nZürich" {
		t.Errorf("declared: %q, %v", got, err)
	}
}

func TestReadStopsAtTheLimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	if _, err := Read(path, 4); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("missing file: %v", err)
	}
	if err := os.WriteFile(path, []byte("12345"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Read(path, 5); err != nil {
		t.Errorf("at the limit: %v", err)
	}
	if _, err := Read(path, 4); err == nil || !strings.Contains(err.Error(), "limit of 4 bytes") {
		t.Errorf("past the limit: %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\xff\xfea\x00\r\x00"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		text, err := Decode("f", raw, nil)
		if err == nil && (!utf8.Valid(text) || bytes.ContainsAny(text, "\r\x00")) {
			t.Errorf("not clean: %q", text)
		}
	})
}
