package admin

import (
	"context"
	"net/http"
	"net/url"
)

// Doctor is a Node that can explain its troubles.
type Doctor interface {
	// Diagnose takes a member's name or overlay address, or the empty string for all.
	Diagnose(ctx context.Context, name string) (Diagnosis, error)
}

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

// Diagnose implements Doctor.
func (c Client) Diagnose(ctx context.Context, name string) (Diagnosis, error) {
	return call[Diagnosis](ctx, c, http.MethodPost, "doctor?name="+url.QueryEscape(name))
}

func handleDoctor(mux *http.ServeMux, node Node) {
	if doctor, ok := node.(Doctor); ok {
		mux.Handle("POST /v1/doctor", Endpoint(func(ctx context.Context, r *http.Request) (Diagnosis, error) {
			return doctor.Diagnose(ctx, r.URL.Query().Get("name"))
		}))
	}
}
