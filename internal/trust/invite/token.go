// Package invite makes and reads the tokens that let a host join a network, and
// defines what a signer remembers of each.
//
// A token is "ovl1", which holds the version, and then these bytes in base32:
//
//	root (32) | signer id (4) | signer pin (16) | secret (16) | expiry (8) | endpoint... | CRC-32 (4)
//	endpoint: form (1) | length (1) | form 0: "host:port"; form 1: address (4 or 16), port (2, little-endian)
//
// Other numbers are big-endian, and the expiry is in Unix seconds. The pin is the
// start of the SHA-256 of the signer's key. The text is only letters and digits,
// in either case, so that it survives mail, chat and a double click.
package invite

import (
	"crypto/sha256"
	"encoding/base32"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"log/slog"
	"net/netip"
	"strings"
	"time"
	"unicode"

	"golang.org/x/crypto/cryptobyte"

	"github.com/overlayd/overlayd/internal/trust/identity"
	"github.com/overlayd/overlayd/overlay"
)

const (
	family = "ovl"
	prefix = family + "1"

	formText    = 0
	formAddress = 1
)

var alphabet = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

// The faults of a token's text. None repeats the text, which is a secret.
var (
	ErrNotInvite = errors.New(`this is not an invite, which starts with "` + prefix + `"; run "overlayd invite" on a signer to get one`)
	ErrMistyped  = errors.New("the invite is mistyped or cut short (its checksum is wrong); copy the whole of it again")
	ErrNewer     = errors.New("the invite is mistyped, or from a newer overlayd; copy it again, or upgrade this one")
)

// Secret is the part of a token that proves its bearer was invited.
type Secret [16]byte

// Pin stands for a signer's key.
type Pin [16]byte

// PinOf returns the pin of a key.
func PinOf(key identity.PublicKey) Pin {
	sum := sha256.Sum256(key[:])
	return Pin(sum[:])
}

// Token is all that a joiner needs to find a network and to trust it.
type Token struct {
	Root      identity.PublicKey
	Signer    overlay.NodeID
	SignerPin Pin
	Secret    Secret
	// Expires is for messages only: the signer's record decides.
	Expires   time.Time
	Endpoints []string
}

// LogValue keeps the secret out of logs.
func (t Token) LogValue() slog.Value { return slog.StringValue("invite " + t.Secret.ID()) }

// Encode returns the token's text.
func (t Token) Encode() string {
	var b cryptobyte.Builder
	b.AddBytes(t.Root[:])
	b.AddUint32(uint32(t.Signer))
	b.AddBytes(t.SignerPin[:])
	b.AddBytes(t.Secret[:])
	b.AddUint64(uint64(t.Expires.Unix()))
	for _, endpoint := range t.Endpoints {
		form, data := uint8(formText), []byte(endpoint)
		if address, err := netip.ParseAddrPort(endpoint); err == nil {
			form = formAddress
			data, _ = address.MarshalBinary() // It cannot fail.
		}
		b.AddUint8(form)
		b.AddUint8LengthPrefixed(func(b *cryptobyte.Builder) { b.AddBytes(data) })
	}
	data := b.BytesOrPanic()
	return prefix + alphabet.EncodeToString(binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data)))
}

// Parse reads a token, ignoring letter case and whatever wrapping or quoting put into it.
func Parse(text string) (Token, error) {
	text = strings.Map(significant, strings.NewReplacer("=\r\n", "", "=\n", "").Replace(text))
	body, ok := strings.CutPrefix(text, prefix)
	if !ok {
		if len(text) > len(prefix) && strings.HasPrefix(text, family) && unicode.IsDigit(rune(text[len(family)])) {
			return Token{}, ErrNewer
		}
		return Token{}, ErrNotInvite
	}
	data, err := alphabet.DecodeString(body)
	end := len(data) - crc32.Size
	// Encoding again catches a change in the last character's spare bits.
	if err != nil || end < 0 || crc32.ChecksumIEEE(data[:end]) != binary.BigEndian.Uint32(data[end:]) || alphabet.EncodeToString(data) != body {
		return Token{}, ErrMistyped
	}
	t, ok := decode(data[:end])
	if !ok {
		return Token{}, ErrMistyped
	}
	return t, nil
}

// significant drops what mail clients, chat programs and shells leave in or around a token.
func significant(r rune) rune {
	if unicode.IsSpace(r) || unicode.In(r, unicode.Cf, unicode.Quotation_Mark) || strings.ContainsRune("<>`\\", r) {
		return -1
	}
	return unicode.ToLower(r)
}

func decode(s cryptobyte.String) (t Token, ok bool) {
	var expires uint64
	ok = s.CopyBytes(t.Root[:]) && s.ReadUint32((*uint32)(&t.Signer)) && s.CopyBytes(t.SignerPin[:]) &&
		s.CopyBytes(t.Secret[:]) && s.ReadUint64(&expires)
	t.Expires = time.Unix(int64(expires), 0)
	for ok && !s.Empty() {
		var (
			form    uint8
			data    cryptobyte.String
			address netip.AddrPort
		)
		ok = s.ReadUint8(&form) && s.ReadUint8LengthPrefixed(&data)
		switch {
		case form == formText:
			t.Endpoints = append(t.Endpoints, string(data))
		case form == formAddress && address.UnmarshalBinary(data) == nil:
			t.Endpoints = append(t.Endpoints, address.String())
		}
	}
	_, err := normalizeAll(t.Endpoints)
	return t, ok && err == nil
}
