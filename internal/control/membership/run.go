package membership

import (
	"encoding/binary"
	"slices"
	"time"
)

// MaxOthers bounds the other runs that a record answers.
const MaxOthers = 4

// Run is one start of a member. A copied state folder makes two at once.
type Run struct {
	// Boot is the number that the transport drew at this start.
	Boot uint64
	// Uptime is how long it had lasted when the record was signed.
	Uptime time.Duration
	// Others are the boots of other runs of this member that it has heard of, newest
	// last. A boot is random, so a record that names one was signed after that run began.
	Others []uint64
}

// Answers reports whether this is another run, that was alive after the given one began.
func (r Run) Answers(boot uint64) bool { return r.Boot != boot && slices.Contains(r.Others, boot) }

// WithOther returns the run with a boot as the newest that it has heard of.
func (r Run) WithOther(boot uint64) Run {
	r.Others = append(slices.DeleteFunc(slices.Clone(r.Others), func(b uint64) bool { return b == boot }), boot)
	r.Others = r.Others[max(len(r.Others)-MaxOthers, 0):]
	return r
}

func (r Run) encode() []byte {
	b := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, r.Boot), uint64(r.Uptime.Milliseconds()))
	for _, boot := range r.Others {
		b = binary.BigEndian.AppendUint64(b, boot)
	}
	return b
}

func (r *Run) read(value []byte) bool {
	if len(value) < 16 || len(value) > 16+8*MaxOthers || len(value)%8 != 0 {
		return false
	}
	*r = Run{Boot: binary.BigEndian.Uint64(value), Uptime: time.Duration(binary.BigEndian.Uint64(value[8:])) * time.Millisecond}
	for boot := range slices.Chunk(value[16:], 8) {
		r.Others = append(r.Others, binary.BigEndian.Uint64(boot))
	}
	return true
}
