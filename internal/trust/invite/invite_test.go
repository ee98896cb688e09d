package invite

import (
	"errors"
	"net/netip"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

// golden is goldenToken as version 1 wrote it, which every later version must read.
var golden = strings.TrimSpace(string(must(os.ReadFile("testdata/v1.invite"))))

var goldenToken = Token{
	Root: [32]byte{1, 2, 3}, Signer: 1, SignerPin: Pin{4, 5}, Secret: Secret{6, 7}, Expires: time.Unix(1_800_000_000, 0),
	Endpoints: []string{"192.0.2.1:4747", "[2001:db8::1]:9", "vpn.example.com:4747"},
}

func TestGoldenToken(t *testing.T) {
	if got := goldenToken.Encode(); got != golden {
		t.Errorf("got %s", got)
	}
}

func TestTokenSurvivesTheJourney(t *testing.T) {
	a, b := golden[:60], golden[60:]
	for _, text := range []string{
		golden, "  " + golden + "\r\n", strings.ToUpper(golden), "> " + a + "\r\n> " + b, a + "=\r\n" + b, a + "\\\n" + b,
		"“" + golden + "”", "<" + golden + ">", "`" + golden + "`", "\ufeff" + a + "\u200b\u00ad\u00a0" + b,
	} {
		if got, err := Parse(text); err != nil || !reflect.DeepEqual(got, goldenToken) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestEveryTypoAndCutIsCalledMistyped(t *testing.T) {
	for i := len(prefix); i < len(golden); i++ {
		texts := []string{golden[:i], golden[:i] + golden[i+1:]}
		for _, c := range "a7b0!" {
			texts = append(texts, golden[:i]+string(c)+golden[i+1:])
		}
		for _, text := range texts {
			if _, err := Parse(text); text != golden && !errors.Is(err, ErrMistyped) {
				t.Fatalf("%s: %v", text, err)
			}
		}
	}
	for text, want := range map[string]error{"": ErrNotInvite, "ovl": ErrNotInvite, "hello": ErrNotInvite, "ovl2" + golden[4:]: ErrNewer} {
		if _, err := Parse(text); !errors.Is(err, want) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestNormalizeEndpoint(t *testing.T) {
	for text, want := range map[string]string{
		"hub": "hub:4747", "hub.example.:9": "hub.example.:9", "::1": "[::1]:4747", "[::1]": "[::1]:4747", "[fe80::1%eth0]:9": "[fe80::1%eth0]:9",
		"": "", ":4747": "", "4747": "", "0.0.0.0:1": "", "a:0": "", "a:65536": "", "a:http": "", "udp://a:1": "", "10.0.0.256:1": "", "a b:1": "",
		strings.Repeat("a", 251): "",
	} {
		if got, err := NormalizeEndpoint(text); got != want || (err == nil) != (want != "") {
			t.Errorf("%q: got %q, %v", text, got, err)
		}
	}
	if _, err := normalizeAll(slices.Repeat([]string{"a"}, MaxEndpoints+1)); err == nil {
		t.Error("accepted too many endpoints")
	}
}

func TestDefaultEndpoints(t *testing.T) {
	var addresses []netip.Addr
	for _, a := range []string{"127.0.0.1", "::1", "fe80::1", "169.254.0.9", "192.168.1.2", "2001:db8::2"} {
		addresses = append(addresses, netip.MustParseAddr(a))
	}
	for listen, want := range map[string]string{
		"": "192.168.1.2:4747 [2001:db8::2]:4747", "[::]:9": "192.168.1.2:9 [2001:db8::2]:9", ":9": "192.168.1.2:9 [2001:db8::2]:9",
		"127.0.0.1:9": "127.0.0.1:9", "192.168.1.2:9": "192.168.1.2:9",
	} {
		if got := strings.Join(endpointsAmong(addresses, listen), " "); got != want {
			t.Errorf("%q: got %s", listen, got)
		}
	}
	if got := endpointsAmong(addresses[:4], ":9"); !slices.Equal(got, []string{"127.0.0.1:9"}) {
		t.Errorf("a host with no network: %s", got)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(golden)
	f.Add(string(must(alphabet.DecodeString(golden[len(prefix):]))[:84]))
	f.Fuzz(func(t *testing.T, text string) {
		token, err := Parse(text)
		if err != nil {
			// The fuzzer cannot guess a checksum, so go behind it too.
			var ok bool
			if token, ok = decode([]byte(text)); !ok {
				return
			}
		}
		if again, err := Parse(token.Encode()); err != nil || again.Secret != token.Secret || len(again.Endpoints) != len(token.Endpoints) {
			t.Errorf("%+v became %+v, %v", token, again, err)
		}
	})
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
