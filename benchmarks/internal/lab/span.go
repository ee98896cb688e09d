//go:build linux

package lab

import (
	"time"

	"github.com/overlayd/overlayd/internal/testkit/weather"
)

// A span is the part of a cable that both directions share. The emulator's lock guards it.
type span struct {
	wire      Wire
	intercept Interceptor

	there, back *weather.Channel
	epoch       time.Duration // when their time began, on the emulator's clock
}

func (s *span) restartWeather(now time.Duration, seed uint64) {
	s.there, s.back, s.epoch = weather.NewChannel(s.wire.There, seed), weather.NewChannel(s.wire.Back, ^seed), now
}

// throughWeather returns when a frame that meets the weather at some time is out of it, or false if it is lost.
func (s *span) throughWeather(way Direction, frame []byte, at time.Duration) (time.Duration, bool) {
	channel, link := s.there, s.wire.There
	if way == BToA {
		channel, link = s.back, s.wire.Back
	}
	if resolvesAddress(frame) {
		link.Loss = 0
	}
	channel.Link = link
	out, arrives := channel.Send(at-s.epoch, len(frame))
	return s.epoch + out, arrives
}
