package state

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/overlayd/overlayd/internal/trust/invite"
)

const (
	invitesDir = "invites"
	// keepExpired is how long an expired invite is remembered, so that a late joiner is told why it fails.
	keepExpired = 30 * 24 * time.Hour
)

// ErrNoInvite reports an id that names no invite.
var ErrNoInvite = errors.New("there is no such invite")

func (f *Folder) invitePath(id string) string { return f.path(filepath.Join(invitesDir, id+".json")) }

// SaveInvite stores a new or changed invite.
func (f *Folder) SaveInvite(record invite.Record) error {
	if err := os.MkdirAll(f.path(invitesDir), 0o700); err != nil {
		return fmt.Errorf("cannot create %s: %w; make the state folder writable", f.path(invitesDir), cause(err))
	}
	return save(f.invitePath(record.ID()), record)
}

// Invite returns the invite with an id, or ErrNoInvite.
func (f *Folder) Invite(id string) (invite.Record, error) {
	record, err := load[invite.Record](f.invitePath(id))
	if err == nil && record.Hash == "" {
		err = ErrNoInvite
	}
	return record, err
}

// Invites returns all invites, in order of expiry.
func (f *Folder) Invites() ([]invite.Record, error) {
	files, err := os.ReadDir(f.path(invitesDir))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("cannot list invites: %w", err)
	}
	var records []invite.Record
	for _, file := range files {
		id, ok := strings.CutSuffix(file.Name(), ".json")
		if !ok {
			continue
		}
		switch record, err := f.Invite(id); {
		case err == nil:
			records = append(records, record)
		case !errors.Is(err, ErrNoInvite):
			return nil, err
		}
	}
	slices.SortFunc(records, func(a, b invite.Record) int { return a.Expires.Compare(b.Expires) })
	return records, nil
}

// WithdrawInvite makes an invite useless. Those who joined with it stay members.
func (f *Folder) WithdrawInvite(id string) error {
	err := fs.ErrNotExist
	if _, notHex := hex.DecodeString(id); notHex == nil {
		err = os.Remove(f.invitePath(strings.ToLower(id)))
	}
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf(`%w as %.20q; see "overlayd invite list"`, ErrNoInvite, id)
	}
	if err != nil {
		return fmt.Errorf("cannot withdraw the invite: %w", err)
	}
	syncDir(f.path(invitesDir))
	return nil
}

// PruneInvites forgets invites that expired long ago.
func (f *Folder) PruneInvites(now time.Time) error {
	records, err := f.Invites()
	for _, record := range records {
		if now.Sub(record.Expires) > keepExpired {
			err = errors.Join(err, os.Remove(f.invitePath(record.ID())))
		}
	}
	return err
}
