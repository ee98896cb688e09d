package admin

// Diagnosis is what a node has found, about itself first.
type Diagnosis struct {
	Findings []Finding `json:"findings"`
}

// Finding is one fact in plain words, with its causes and what to do about it.
type Finding struct {
	Level  Level    `json:"level"`
	Text   string   `json:"text"`
	Causes []string `json:"causes,omitempty"`
	Advice []string `json:"advice,omitempty"`
}

// Level says how much a finding matters.
type Level string

// The levels. A Note is about something that works, but could work better.
const (
	OK      Level = "ok"
	Note    Level = "note"
	Problem Level = "problem"
)
