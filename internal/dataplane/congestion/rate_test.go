package congestion

import (
	"testing"
	"time"
)

func TestTheRateRisesQuicklyAndFallsOnlyOnAFullPath(t *testing.T) {
	for name, tc := range map[string]struct {
		from          deliveryRate
		sample        float64
		full, startup bool
		want          deliveryRate
	}{
		"a rise":                          {deliveryRate{100, 100}, 200, false, false, deliveryRate{150, 175}},
		"a fall":                          {deliveryRate{100, 100}, 60, true, false, deliveryRate{90, 70}},
		"little to send":                  {deliveryRate{100, 100}, 60, false, false, deliveryRate{100, 100}},
		"little, but more than is steady": {deliveryRate{300, 100}, 200, false, false, deliveryRate{300, 175}},
		"a rise in Startup":               {deliveryRate{100, 100}, 200, false, true, deliveryRate{200, 200}},
		"a fall in Startup":               {deliveryRate{100, 100}, 60, true, true, deliveryRate{60, 60}},
		"little to send in Startup":       {deliveryRate{100, 100}, 60, false, true, deliveryRate{100, 100}},
	} {
		got := tc.from
		got.add(delivery{bytes: 3 * tc.sample, acked: 3 * time.Second}, tc.full, tc.startup)
		equal(t, name, got, tc.want)
	}
}

func TestAcksInABunchDoNotRaiseTheRateInStartup(t *testing.T) {
	var got deliveryRate
	got.add(delivery{bytes: 100, sent: time.Second, acked: ms}, true, true)
	equal(t, "rate", got, deliveryRate{100, 100})
}

func TestTheHigherOfTheTwoRatesIsUsed(t *testing.T) {
	equal(t, "after a rise", (&deliveryRate{recent: 150, steady: 100}).value(), 150)
	equal(t, "after a fall", (&deliveryRate{recent: 50, steady: 100}).value(), 100)
}
