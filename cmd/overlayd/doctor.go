package main

import (
	"errors"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/overlayd/overlayd/internal/ops/admin"
	"github.com/overlayd/overlayd/internal/ops/display"
	"github.com/overlayd/overlayd/internal/ops/doctor"
	"github.com/overlayd/overlayd/internal/trust/state"
)

func newDoctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor [NAME]",
		Short: "Say why a member is unreachable or relayed, and what to do",
		Long: `Say why a member is unreachable or relayed, and what to do about it.

With a NAME, that member is pinged first. Without one, every member is judged by
what the node already knows. The exit status is 1 if there is a problem, and 0 if
there are only notes.`,
		Example: "  sudo overlayd doctor\n  sudo overlayd doctor db",
		Args:    cobra.MaximumNArgs(1),
	}
	node, asJSON := addNodeFlags(cmd)
	cmd.ValidArgsFunction = completeMember
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		diagnosis, err := node().Diagnose(cmd.Context(), strings.TrimSpace(strings.Join(args, "")))
		if errors.Is(err, admin.ErrNotRunning) {
			diagnosis = doctor.Stopped(state.At(stateDir(cmd)))
		} else if err != nil {
			return err
		}
		write := display.Diagnosis
		if *asJSON {
			write = display.JSON
		}
		if err := write(cmd.OutOrStdout(), diagnosis); err != nil {
			return err
		}
		if slices.ContainsFunc(diagnosis.Findings, func(f admin.Finding) bool { return f.Level == admin.Problem }) {
			return errors.New(`something is wrong; see the findings marked "problem"`)
		}
		return nil
	}
	return cmd
}
