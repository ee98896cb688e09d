package loglimit

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestAFloodIsCutAndCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log strings.Builder
		logger := slog.New(New(slog.NewTextHandler(&log, nil)))
		for i := range burst + 5 {
			logger.With("i", i).Warn("flood")
		}
		logger.Info("other")
		time.Sleep(gap)
		logger.Warn("flood")
		if text := log.String(); strings.Count(text, "flood") != burst+1 || !strings.Contains(text, "other") || !strings.HasSuffix(text, "suppressed=5\n") {
			t.Errorf("logged:\n%s", text)
		}
		log.Reset()
		for i := range 10 * maxMessages {
			logger.Warn(fmt.Sprint("varied ", i))
		}
		if lines := strings.Count(log.String(), "\n"); lines < maxMessages || lines > maxMessages+burst {
			t.Errorf("%d lines of a flood that varies its message", lines)
		}
	})
}
