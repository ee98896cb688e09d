//go:build linux

package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestScenariosThatNeedTraces(t *testing.T) {
	folder := func(up string) string {
		dir := t.TempDir()
		for name, text := range map[string]string{"TMobile-LTE-short.down": "1\n", "TMobile-LTE-short.up": up} {
			if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644); err != nil {
				t.Fatal(err)
			}
		}
		return dir
	}
	for _, c := range []struct {
		folder, named, problem string
		kept                   int
	}{
		{folder: folder("1\n"), kept: 2},
		{kept: 1},
		{named: "wifi,cellular", problem: "cellular cannot run without recorded traces; give -traces"},
		{folder: t.TempDir(), problem: "TMobile-LTE-short.down: no such file"},
		{folder: folder("1\nx\n"), problem: "TMobile-LTE-short.up: line 2"},
	} {
		var b bench
		b.plan, _ = plan(split("wifi,cellular"), nil, 1)
		err := b.findTraces(c.folder, split(c.named))
		if (err == nil) != (c.problem == "") || err == nil && len(b.plan) != c.kept || err != nil && !strings.Contains(err.Error(), c.problem) {
			t.Errorf("%+v: kept %d, with %v", c, len(b.plan), err)
		}
	}
}
