package main

import (
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/overlayd/overlayd/internal/daemon/demo"
)

func newDemoCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "demo",
		Short: "Watch five nodes add two paths together, and survive the loss of one",
		Long: `Start five real nodes, download a file over two paths at once, and kill a relay
halfway. It needs no root and no set-up, uses loopback only, and leaves nothing behind.`,
		Example: "  overlayd demo",
		Args:    arguments(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return demo.Run(cmd.Context(), demo.Screen{
				Results: cmd.OutOrStdout(), Progress: cmd.ErrOrStderr(), Live: term.IsTerminal(int(os.Stderr.Fd())),
			})
		},
	}
}
