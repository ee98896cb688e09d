package identity

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"math/big"
	"net/url"
	"time"
)

const wrapperScheme = "overlayd"

// Wrap returns the X.509 form in which TLS carries a key and its certificate.
// A joiner, who has only a key, passes nil.
func Wrap(key ed25519.PrivateKey, c *Certificate) (*tls.Certificate, error) {
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotBefore: time.Unix(0, 0), NotAfter: time.Unix(0, 0)}
	if c != nil {
		template.URIs = []*url.URL{{Scheme: wrapperScheme, Opaque: base64.RawURLEncoding.EncodeToString(c.Entry.Bytes())}}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, fmt.Errorf("wrap certificate for TLS: %w", err)
	}
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}, nil
}

// TLSConfig returns the config for either side of a mutual handshake. It shows
// what own returns, and accepts the peer only if verify does.
func TLSConfig(own func() (*tls.Certificate, error), verify func(tls.ConnectionState) error) *tls.Config {
	return &tls.Config{
		MinVersion:             tls.VersionTLS13,
		SessionTicketsDisabled: true,
		ClientAuth:             tls.RequireAnyClientCert,
		// This turns off only the web's chain and host name checks. TLS still
		// proves that the peer holds the wrapper's key, and verify does the rest.
		InsecureSkipVerify:   true,
		VerifyConnection:     verify,
		GetCertificate:       func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return own() },
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return own() },
	}
}

// PeerKey returns the key that the other end of a handshake holds.
func PeerKey(cs tls.ConnectionState) (PublicKey, error) {
	if len(cs.PeerCertificates) == 1 {
		if key, ok := cs.PeerCertificates[0].PublicKey.(ed25519.PublicKey); ok {
			return PublicKey(key), nil
		}
	}
	return PublicKey{}, errors.New("the peer is not an overlayd node: it showed no Ed25519 key")
}

// Peer returns the certificate that the other end of a handshake showed, if it is
// for that end's key and of this network. It checks neither time nor revocation.
func Peer(cs tls.ConnectionState, root PublicKey) (*Certificate, error) {
	return NewVerifier(root).Peer(cs)
}

// Peer is the function of that name.
func (v *Verifier) Peer(cs tls.ConnectionState) (*Certificate, error) {
	key, err := PeerKey(cs)
	if err != nil {
		return nil, err
	}
	uris := cs.PeerCertificates[0].URIs
	if len(uris) == 0 || uris[0].Scheme != wrapperScheme {
		return nil, errors.New("the peer showed no overlayd certificate")
	}
	encoded, err := base64.RawURLEncoding.DecodeString(uris[0].Opaque)
	if err != nil {
		return nil, ErrMalformed
	}
	c, err := ParseCertificate(encoded)
	if err != nil {
		return nil, err
	}
	if err := v.Entry(c.Entry); err != nil {
		return nil, fmt.Errorf("the peer is not a member: %w", err)
	}
	if c.Key != key {
		return nil, fmt.Errorf("the peer showed the certificate of %s without its key", c.Name)
	}
	return c, nil
}
