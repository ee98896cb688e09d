package topology

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const (
	maxDelay = 10   // seconds
	maxRate  = 1e15 // bit/s
	// MaxEventTime bounds how long events go on, and so the length of a run.
	MaxEventTime = time.Hour
)

var (
	decimal  = regexp.MustCompile(`^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$`)
	rateText = regexp.MustCompile(`^([\d.eE+]+)\s*([kKmMgGtT]?)(bit/s|bps|bit|b/s)?$`)
)

func parseNumber(text string, least, most float64) (float64, error) {
	if !decimal.MatchString(text) {
		return 0, fmt.Errorf("%s is not a number like 1234.5", excerpt(text))
	}
	value, err := strconv.ParseFloat(text, 64)
	if err != nil || value < least || value > most {
		return 0, fmt.Errorf("%s is outside the range %g to %g", excerpt(text), least, most)
	}
	return value, nil
}

// parseDelay reads a time with its unit, and returns seconds.
func parseDelay(text string) (float64, error) {
	delay, err := time.ParseDuration(strings.ToLower(strings.ReplaceAll(text, " ", "")))
	if err != nil || delay < 0 || delay.Seconds() > maxDelay {
		return 0, fmt.Errorf("%s is not a delay like 20ms, of at most %ds", excerpt(text), maxDelay)
	}
	return delay.Seconds(), nil
}

// parseRate reads a rate such as 10M or 1.5 Gbit/s, and returns bit/s.
func parseRate(text string) (float64, error) {
	if parts := rateText.FindStringSubmatch(text); parts != nil && parts[2]+parts[3] != "" {
		scale := map[string]float64{"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}[strings.ToLower(parts[2])]
		if value, err := parseNumber(parts[1], 1/scale, maxRate/scale); err == nil {
			return value * scale, nil
		}
	}
	return 0, fmt.Errorf("%s is not a rate like 100Mbit/s", excerpt(text))
}

// parseLoss reads a share or a percentage.
func parseLoss(text string) (float64, error) {
	whole := 1.0
	number, percent := strings.CutSuffix(text, "%")
	if percent {
		whole = 100
	}
	value, err := parseNumber(strings.TrimSpace(number), 0, whole)
	if err != nil {
		return 0, fmt.Errorf("%s is not a share like 0.02 or 2%%", excerpt(text))
	}
	return value / whole, nil
}

// FormatRate writes bit/s for people.
func FormatRate(rate float64) string { return FormatSI(rate, "bit/s") }

// FormatSI writes a quantity to three digits, with a decimal prefix on its unit.
func FormatSI(value float64, unit string) string {
	prefixes := []string{"", "k", "M", "G", "T"}
	for ; value >= 999.5 && len(prefixes) > 1; prefixes = prefixes[1:] {
		value /= 1000
	}
	return fmt.Sprintf("%.3g %s%s", value, prefixes[0], unit)
}
