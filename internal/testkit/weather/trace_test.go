package weather

import (
	"slices"
	"strings"
	"testing"
	"time"
)

func parsed(t *testing.T, text string) *Trace {
	t.Helper()
	trace, err := ParseTrace(text)
	if err != nil {
		t.Fatal(err)
	}
	return trace
}

func TestParseTraceReadsWhatEditorsSave(t *testing.T) {
	for _, text := range []string{"0\n3\n3\n70\n", "0\n3\n3\n70", "\ufeff0\r\n3\r\n3\r\n70\r\n", "\n 0\n3\t\n\n03\n70\n\n"} {
		if got := parsed(t, text).times; !slices.Equal(got, []time.Duration{0, 3 * ms, 3 * ms, 70 * ms}) {
			t.Errorf("%q gives %v", text, got)
		}
	}
}

func TestParseTraceSaysWhatIsWrong(t *testing.T) {
	for text, want := range map[string]string{
		"":                      "the trace has no time after 0",
		"0\n0\n":                "the trace has no time after 0",
		"5\n\n4\n":              "line 3: 4 is earlier than the line before",
		"time\n1\n":             `line 1: "time" is not a whole number of milliseconds`,
		"1\n2.5\n":              `line 2: "2.5" is not`,
		"-1\n":                  `line 1: "-1" is not`,
		"1 2\n":                 `line 1: "1 2" is not`,
		"2147483648\n":          `line 1: "2147483648" is not`,
		strings.Repeat("x", 99): `line 1: "xxxxxxxxxxxxxxxxxxxx" is not`,
	} {
		if _, err := ParseTrace(text); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestRandomTraceWandersAroundItsRate(t *testing.T) {
	for seed := range uint64(10) {
		link := Link{Trace: RandomTrace(rate, seed)}
		if !slices.IsSorted(link.Trace.times) || !slices.Equal(link.Trace.times, RandomTrace(rate, seed).times) {
			t.Fatalf("seed %d does not stand for one trace, in order", seed)
		}
		var shares []float64
		for at := time.Duration(0); at < time.Minute; at += time.Second {
			shares = append(shares, link.Capacity(at, at+time.Second)/rate)
		}
		slices.Sort(shares)
		if least, median, most := shares[0], shares[30], shares[59]; !near(median, 1, 0.4) || most < 3*least {
			t.Errorf("seed %d: seconds carry from %.2f to %.2f of the rate, with a median of %.2f", seed, least, most, median)
		}
	}
}

func FuzzParseTrace(f *testing.F) {
	f.Add("0\n3\n3\n70\n", uint32(70))
	f.Fuzz(func(t *testing.T, text string, millis uint32) {
		trace, err := ParseTrace(text)
		if err != nil {
			return
		}
		at := time.Duration(millis) * ms
		if next := trace.before(at); trace.at(next) < at || next > 0 && trace.at(next-1) >= at {
			t.Errorf("opportunity %d is not the first from %v on", next, at)
		}
	})
}
