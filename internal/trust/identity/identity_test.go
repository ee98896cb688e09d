package identity

import (
	"bytes"
	"crypto/ed25519"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/overlayd/overlayd/overlay"
)

var epoch = time.Unix(1_800_000_000, 0)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func keyOf(b byte) ed25519.PrivateKey { return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{b}, 32)) }

// fixedSigner and fixedMember are the same on every run.
func fixedSigner() *Identity {
	root := PublicKeyOf(keyOf(1))
	network := Network{Root: root, IPv4: netip.MustParsePrefix(DefaultRange), IPv6: netip.MustParsePrefix("fd01::/64")}
	return &Identity{Key: keyOf(2), Grant: Grant{Network: network, Chain: Chain{delegate(keyOf(1), root, PublicKeyOf(keyOf(2)), Range{2, 100})}}}
}

func fixedMember() Member {
	return Member{ID: 7, Name: "db", Key: PublicKeyOf(keyOf(3)), Rights: Rights{Tags: []string{"web"}, Prefixes: []netip.Prefix{netip.MustParsePrefix("10.1.0.0/16")}}}
}

func TestGoldenEntries(t *testing.T) {
	signer, member := fixedSigner(), fixedMember()
	const chain = "01" + "8139770ea87d175f56a35466c34c7ecccb8d8a91b4ee37a25df60f5b8fc9b394" + "00000002" + "00000064"
	const key = "ed4928c628d1c2c6eae90338905995612959273a5c63f93636c14614ac8737d1"
	revocation := Revocation{ID: 7, Name: "db", Key: member.Key, Spared: []PublicKey{member.Key}}
	for want, entry := range map[string]*Entry{
		"0101" + "0400000007" + "0000000000000000" + "0049" + key + "026462" + "000000006b49d200" + "000000006d2b0580" +
			"0000000000000000" + "000403776562" + "0006050a01000010" + chain: must(signer.Issue(member, epoch)).Entry,
		"0102" + "0400000007" + "0000000000000000" + "0045" + key + "026462" + "0020" + key + chain: must(signer.Endorse(must(revocation.Statement()))),
	} {
		// Two signatures follow. The state package's fixtures pin what they cover.
		if got := hex.EncodeToString(entry.Bytes()); got[:len(got)-256] != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestCertificateRoundTripAndEveryAlteredByteIsCaught(t *testing.T) {
	signer := fixedSigner()
	encoded := must(signer.Issue(fixedMember(), epoch)).Entry.Bytes()
	if c := must(ParseCertificate(encoded)); !reflect.DeepEqual(c.Member, fixedMember()) || c.Entry.Verify(signer.Network.Root) != nil {
		t.Fatalf("got %+v", c.Member)
	}
	for i := range encoded {
		altered := bytes.Clone(encoded)
		altered[i] ^= 1
		if e, err := ParseEntry(altered); err == nil && e.Verify(signer.Network.Root) == nil {
			t.Errorf("byte %d can be altered", i)
		}
	}
	if err := must(ParseEntry(encoded)).Verify(PublicKeyOf(keyOf(9))); !errors.Is(err, ErrForeign) {
		t.Errorf("under another root: %v", err)
	}
}

func TestDelegation(t *testing.T) {
	signer := fixedSigner()
	pass := func(from *Identity, ids Range) *Identity {
		key := NewKey()
		return &Identity{Key: key, Grant: Grant{Network: from.Network, Chain: must(from.Delegate(PublicKeyOf(key), ids))}}
	}
	if must(pass(signer, Range{50, 101}).Issue(fixedMember(), epoch)).Entry.Verify(signer.Network.Root) == nil {
		t.Error("a signer delegated ids that it does not have")
	}
	for range MaxChainLength - 1 {
		signer = pass(signer, Range{50, 100})
	}
	if err := must(signer.Issue(fixedMember(), epoch)).Entry.Verify(signer.Network.Root); err != nil {
		t.Errorf("the longest chain: %v", err)
	}
	if _, err := signer.Delegate(PublicKey{}, Range{50, 100}); err == nil {
		t.Error("a chain grew past its bound")
	}
	if _, err := (&Identity{Key: NewKey()}).Issue(fixedMember(), epoch); !errors.Is(err, ErrNotSigner) {
		t.Errorf("a plain member: %v", err)
	}
}

func TestBounds(t *testing.T) {
	signer, m := fixedSigner(), fixedMember()
	m.Name, m.Rights = strings.Repeat("n", MaxNameLength), Rights{}
	for range MaxTags {
		m.Tags = append(m.Tags, strings.Repeat("t", MaxTagLength))
	}
	for range MaxPrefixes {
		m.Prefixes = append(m.Prefixes, netip.MustParsePrefix("2001:db8::/48"))
	}
	must(signer.Issue(m, epoch))
	for _, over := range []Rights{{Tags: append(m.Tags, "x")}, {Prefixes: append(m.Prefixes, m.Prefixes[0])}, {Tags: []string{m.Tags[0] + "t"}}} {
		if over.Check() == nil {
			t.Errorf("accepted %d tags and %d prefixes", len(over.Tags), len(over.Prefixes))
		}
	}
	room := MaxEntrySize - len(must(signer.Endorse(Statement{Kind: 9})).Bytes())
	must(signer.Endorse(Statement{Kind: 9, Body: make([]byte, room)}))
	if _, err := signer.Endorse(Statement{Kind: 9, Body: make([]byte, room+1)}); err == nil {
		t.Error("accepted an oversized entry")
	}
}

func TestClock(t *testing.T) {
	c := must(fixedSigner().Issue(fixedMember(), epoch))
	for offset, want := range map[time.Duration]string{
		-20 * time.Minute: "<nil>", Validity + 20*time.Minute: "<nil>",
		-5 * Validity: "clock is behind", Validity + ClockSkew + time.Second: "expired on",
	} {
		if got := fmt.Sprint(c.CheckTime(epoch.Add(offset))); !strings.Contains(got, want) {
			t.Errorf("at %v: %s", offset, got)
		}
	}
	if err := must(fixedSigner().Renew(c, epoch.Add(9*Validity))).CheckTime(epoch); err != nil {
		t.Errorf("after a renewal by a clock that ran ahead: %v", err)
	}
}

func TestAddressesAndOwnerAgree(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		bits := rapid.IntRange(widestRangeBits, narrowestRangeBits).Draw(t, "bits")
		n := newNetwork(PublicKey{}, netip.PrefixFrom(netip.MustParseAddr("10.201.77.12"), bits).Masked())
		id := overlay.NodeID(rapid.Uint32Range(0, uint32(n.lastID())+2).Draw(t, "id"))
		v4, v6 := n.Addresses(id)
		for _, addr := range []netip.Addr{v4, v6} {
			if got, ok := n.Owner(addr); ok != (id >= 1 && id <= n.lastID()) || ok && got != id {
				t.Fatalf("%s: got %d, %v", addr, got, ok)
			}
		}
	})
	if id, ok := fixedSigner().Network.Owner(netip.MustParseAddr("fd01::1:0:7")); ok {
		t.Errorf("an alias in the /64 belongs to %d", id)
	}
}

func TestRanges(t *testing.T) {
	for _, bad := range []string{"fd00::/64", "10.0.0.0/7", "10.0.0.0/31", "10.1.2.3/16", "127.0.0.0/8", "224.0.0.0/16", "169.254.0.0/16", "0.1.0.0/16", "240.0.0.0/8"} {
		if CheckRange(netip.MustParsePrefix(bad)) == nil {
			t.Errorf("accepted %s", bad)
		}
	}
}

func TestMayAdvertise(t *testing.T) {
	for prefix, want := range map[string]bool{"10.1.0.0/16": true, "10.1.9.0/24": true, "10.0.0.0/8": false, "10.2.0.0/24": false, "::/0": false} {
		if got := fixedMember().MayAdvertise(netip.MustParsePrefix(prefix)); got != want {
			t.Errorf("%s: %v", prefix, got)
		}
	}
}

func TestNames(t *testing.T) {
	for _, good := range []string{"a", "Laptop_2", "ip-10-0-1-23.eu-west-1.compute.internal", "10.0.0.5", strings.Repeat("a", MaxNameLength)} {
		if err := CheckName(good); err != nil {
			t.Error(err)
		}
	}
	for _, bad := range []string{"", "a b", "-rf", "=1+1", "<b>", "a\n", "\x1b[2J", "a..b", "a.", "../x", "dв", strings.Repeat("a", MaxNameLength+1)} {
		if err := CheckName(bad); err == nil || strings.ContainsAny(err.Error(), "\n\x1b") {
			t.Errorf("%q: %v", bad, err)
		}
	}
	for host, want := range map[string]string{"Ann's MacBook.local": "ann-s-macbook", "db.example.com": "db", "東京": "node", "": "node"} {
		if got := nameFromHost(host); got != want {
			t.Errorf("%q gives %q", host, got)
		}
	}
}

func TestPrintingRevealsNoSecret(t *testing.T) {
	self := must(Found("hub", netip.MustParsePrefix(DefaultRange), epoch))
	if got, want := fmt.Sprintf("%+v %+v", self, self.Network), "hub 100.88.0.0/16 and "+self.Network.IPv6.String(); got != want {
		t.Errorf("got %s", got)
	}
}

func FuzzParseEntry(f *testing.F) {
	signer := fixedSigner()
	f.Add(must(signer.Issue(fixedMember(), epoch)).Entry.Bytes())
	f.Add(must(signer.Endorse(must(Revocation{ID: 1, Name: "a"}.Statement()))).Bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		e, err := ParseEntry(data)
		if err != nil {
			return
		}
		if c, err := e.Certificate(); err == nil {
			if again := must(signer.Renew(c, epoch)); !reflect.DeepEqual(again.Member, c.Member) {
				t.Errorf("%+v became %+v", c.Member, again.Member)
			}
		}
		if r, err := e.Revocation(); err == nil && CheckName(r.Name) != nil {
			t.Errorf("accepted the name %q", r.Name)
		}
	})
}

func FuzzParseGrant(f *testing.F) {
	grant := Grant{Network: fixedSigner().Network, Certificate: must(fixedSigner().Issue(fixedMember(), epoch))}
	must(ParseGrant(grant.Bytes(), fixedMember().Key))
	f.Add(grant.Bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		if g, err := ParseGrant(data, fixedMember().Key); err == nil && (g.Certificate.Name != "db" || len(g.Chain) > 0) {
			t.Errorf("accepted a forgery: %+v", g.Certificate)
		}
	})
}

func TestAVerifierChecksEachGoodSignatureOnceWithinItsLimit(t *testing.T) {
	signer, member := fixedSigner(), fixedMember()
	v := NewVerifier(signer.Network.Root)
	cost := func(e *Entry) (uint64, error) {
		before := SignatureChecks()
		err := v.Entry(e)
		return SignatureChecks() - before, err
	}
	first := must(signer.Issue(member, epoch)).Entry
	if fresh, again := must(cost(first)), must(cost(first)); fresh != 2 || again != 0 {
		t.Errorf("%d checks at first, and then %d", fresh, again)
	}
	forged := *first
	forged.encoded = bytes.Clone(first.encoded)
	forged.encoded[20]++
	for range 2 {
		if _, err := cost(&forged); err == nil {
			t.Error("an altered entry passed under the signature of a good one")
		}
	}
	for i := range maxVerified {
		must(cost(must(signer.Issue(member, epoch.Add(time.Duration(1+i)*time.Second))).Entry))
	}
	if len(v.good) > maxVerified || must(cost(first)) != 1 {
		t.Errorf("it remembers %d, or the first", len(v.good))
	}
}
