package identity

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"net/netip"

	"github.com/overlayd/overlayd/overlay"
)

// DefaultRange is the IPv4 range of a network whose founder names none.
const DefaultRange = "100.88.0.0/16"

// The sizes that a network's IPv4 range may have.
const (
	widestRangeBits    = 8
	narrowestRangeBits = 30
)

// PublicKey is an Ed25519 public key that can be compared and used in maps.
type PublicKey [ed25519.PublicKeySize]byte

// PublicKeyOf returns the public half of a key.
func PublicKeyOf(key ed25519.PrivateKey) PublicKey { return PublicKey(key[ed25519.SeedSize:]) }

// NewKey makes a private key.
func NewKey() ed25519.PrivateKey {
	_, key, _ := ed25519.GenerateKey(rand.Reader) // It never fails.
	return key
}

// Network is what all members share. It never changes.
type Network struct {
	Root PublicKey
	IPv4 netip.Prefix
	// IPv6 is a random unique local /64.
	IPv6 netip.Prefix
	// Secret lets members recognise each other's packets before any handshake, until one is revoked.
	Secret [32]byte
}

func newNetwork(root PublicKey, ipv4 netip.Prefix) Network {
	ula := [16]byte{0xfd}
	rand.Read(ula[1:6])
	n := Network{Root: root, IPv4: ipv4, IPv6: netip.PrefixFrom(netip.AddrFrom16(ula), 64)}
	rand.Read(n.Secret[:])
	return n
}

// String names the network by its ranges, and keeps the secret out of logs.
func (n Network) String() string { return fmt.Sprintf("%s and %s", n.IPv4, n.IPv6) }

// CheckRange reports why a prefix cannot be a network's IPv4 range.
func CheckRange(p netip.Prefix) error {
	switch a := p.Addr(); {
	case !a.Is4():
		return fmt.Errorf("%s is not an IPv4 range such as %s; the IPv6 range is chosen at random", p, DefaultRange)
	case p.Bits() < widestRangeBits || p.Bits() > narrowestRangeBits:
		return fmt.Errorf("the range %s must be between /%d and /%d", p, widestRangeBits, narrowestRangeBits)
	case p != p.Masked():
		return fmt.Errorf("the range %s has host bits set; did you mean %s?", p, p.Masked())
	case !a.IsGlobalUnicast() || a.As4()[0] == 0 || a.As4()[0] >= 240:
		return fmt.Errorf("the range %s is reserved; choose a private one such as %s", p, DefaultRange)
	}
	return nil
}

// lastID is the highest id: the one below the IPv4 broadcast address.
func (n Network) lastID() overlay.NodeID { return 1<<(32-n.IPv4.Bits()) - 2 }

// Addresses returns a member's overlay addresses.
func (n Network) Addresses(id overlay.NodeID) (v4, v6 netip.Addr) {
	four, six := n.IPv4.Addr().As4(), n.IPv6.Addr().As16()
	binary.BigEndian.PutUint32(four[:], binary.BigEndian.Uint32(four[:])+uint32(id))
	binary.BigEndian.PutUint32(six[12:], uint32(id))
	return netip.AddrFrom4(four), netip.AddrFrom16(six)
}

// Owner returns the id that an overlay address stands for, whether or not it has been given out.
func (n Network) Owner(addr netip.Addr) (overlay.NodeID, bool) {
	var host uint64
	switch {
	case n.IPv4.Contains(addr):
		four := addr.As4()
		host = uint64(binary.BigEndian.Uint32(four[:]) & (1<<(32-n.IPv4.Bits()) - 1))
	case n.IPv6.Contains(addr):
		six := addr.As16()
		host = binary.BigEndian.Uint64(six[8:])
	}
	if host == 0 || host > uint64(n.lastID()) {
		return 0, false
	}
	return overlay.NodeID(host), true
}

// Contains reports whether an address lies in either of the network's ranges.
func (n Network) Contains(addr netip.Addr) bool {
	return n.IPv4.Contains(addr.Unmap()) || n.IPv6.Contains(addr)
}
