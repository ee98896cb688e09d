package identity

import (
	"crypto/ecdh"
	"crypto/hkdf"
	"crypto/sha256"
	"crypto/subtle"
	"crypto/tls"
	"encoding/hex"
	"errors"

	"golang.org/x/crypto/cryptobyte"
)

// The code points of Encrypted Client Hello and HPKE.
const (
	echVersion  = 0xfe0d
	kemX25519   = 0x0020
	kdfSHA256   = 0x0001
	aeadAES128  = 0x0001
	outsideName = "ech.invalid"
)

var errUncovered = errors.New("it belongs to another network, or runs an older overlayd and joined while this node was away")

// Cover keeps both ends' certificates from whoever does not know the network's root, which
// is in every invite and is never sent. It is TLS's Encrypted Client Hello, with a key and
// an inner server name that come from the root. A recorded hello is of no use to a stranger.
type Cover struct {
	key  tls.EncryptedClientHelloKey
	name string
}

// NewCover returns a network's cover.
func NewCover(root PublicKey) Cover {
	material, _ := hkdf.Key(sha256.New, root[:], nil, "overlayd cover", 48) // It fails only for huge lengths.
	key, _ := ecdh.X25519().NewPrivateKey(material[:32])                    // It fails only for another size.
	var b cryptobyte.Builder
	b.AddUint16(echVersion)
	b.AddUint16LengthPrefixed(func(b *cryptobyte.Builder) {
		b.AddUint8(0) // The config's id is sent in the clear, so every network has the same.
		b.AddUint16(kemX25519)
		b.AddUint16LengthPrefixed(func(b *cryptobyte.Builder) { b.AddBytes(key.PublicKey().Bytes()) })
		b.AddUint16LengthPrefixed(func(b *cryptobyte.Builder) {
			b.AddUint16(kdfSHA256)
			b.AddUint16(aeadAES128)
		})
		b.AddUint8(0) // All inner names have one length, and need no padding.
		addText(b, outsideName)
		b.AddUint16(0) // There are no extensions.
	})
	return Cover{
		key:  tls.EncryptedClientHelloKey{Config: b.BytesOrPanic(), PrivateKey: key.Bytes()},
		name: hex.EncodeToString(material[32:]) + ".invalid",
	}
}

// Client covers a config's hellos. If the server cannot read one and older reports true, the
// handshake ends in a tls.ECHRejectionError, which is leave to try again with no cover.
func (c Cover) Client(config *tls.Config, older func() bool) {
	var list cryptobyte.Builder
	list.AddUint16LengthPrefixed(func(b *cryptobyte.Builder) { b.AddBytes(c.key.Config) })
	config.EncryptedClientHelloConfigList, config.ServerName = list.BytesOrPanic(), c.name
	config.EncryptedClientHelloRejectionVerify = func(tls.ConnectionState) error {
		if older() {
			return nil
		}
		return errUncovered
	}
}

// Server makes a config answer covered hellos. For any other, uncovered decides as a GetConfigForClient would.
func (c Cover) Server(config *tls.Config, uncovered func() (*tls.Config, error)) {
	config.EncryptedClientHelloKeys = []tls.EncryptedClientHelloKey{c.key}
	config.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		if subtle.ConstantTimeCompare([]byte(hello.ServerName), []byte(c.name)) == 1 {
			return nil, nil //nolint:nilnil // To crypto/tls this means the config itself.
		}
		return uncovered()
	}
}
