package results

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

type drawnPanel struct {
	Circles []drawnCircle `xml:"circle"`
	Texts   []drawnText   `xml:"text"`
}

type drawnCircle struct {
	X float64 `xml:"cx,attr"`
	Y float64 `xml:"cy,attr"`
	R float64 `xml:"r,attr"`
}

type drawnText struct {
	Y     float64 `xml:"y,attr"`
	Words string  `xml:",chardata"`
}

// savedPanels returns nil if the chart was not written.
func savedPanels(t *testing.T, r *Report) []drawnPanel {
	t.Helper()
	dir := t.TempDir()
	if err := r.Save(dir); err != nil {
		t.Fatal(err)
	}
	text, err := os.ReadFile(filepath.Join(dir, "rate-and-delay.svg"))
	if os.IsNotExist(err) {
		return nil
	}
	var chart struct {
		Panels []drawnPanel `xml:"g"`
	}
	if err := xml.Unmarshal(text, &chart); err != nil || len(chart.Panels) == 0 {
		t.Fatalf("%v in\n%s", err, text)
	}
	return chart.Panels
}

func TestChartOfRateAgainstDelay(t *testing.T) {
	r := example()
	if panels := savedPanels(t, r); panels != nil {
		t.Errorf("with no ping measured, got %v", panels)
	}

	s := &Scenario{Name: "wifi"}
	r.Scenarios = append(r.Scenarios, s)
	for round, rate := range []float64{25, 50, 90} {
		r.Add(s, Trial{System: "ours", Round: round + 1, Figures: []Figure{{Rate, rate}, {LoadedPing, 100}}})
	}
	r.Add(s, Trial{System: "<theirs>", Round: 1, Figures: []Figure{{Rate, 50}, {LoadedPing, 180}}})
	r.Add(s, Trial{System: "no ping", Round: 1, Figures: []Figure{{Rate, 0}}})
	panels := savedPanels(t, r)
	if len(panels) != 1 {
		t.Fatalf("got %d panels, want 1", len(panels))
	}

	// The axes end at 200 ms and 100 Mbit/s.
	want := []drawnCircle{{103, 105, 2}, {103, 70, 2}, {103, 14, 2}, {103, 70, 5}, {185.4, 70, 2}, {185.4, 70, 5}}
	if got := panels[0].Circles; !slices.Equal(got, want) {
		t.Errorf("circles = %v, want %v", got, want)
	}
	texts := panels[0].Texts
	if texts[0].Words != "wifi" || !slices.Equal(texts[len(texts)-2:], []drawnText{{74, "ours"}, {86, "<theirs>"}}) {
		t.Errorf("texts = %v, want a heading, and labels on lines of their own", texts)
	}
}

func TestAxesEndOnRoundNumbers(t *testing.T) {
	for value, want := range map[float64]float64{0: 1, 11.3: 12, 72: 80, 99: 120, 1311: 1400} {
		if got := roundAbove(value); number(got) != number(want) {
			t.Errorf("roundAbove(%v) = %v, want %v", value, got, want)
		}
	}
}
