package main

import (
	"github.com/spf13/cobra"

	"github.com/overlayd/overlayd/internal/ops/admin"
	"github.com/overlayd/overlayd/internal/ops/meshmap"
	"github.com/overlayd/overlayd/internal/trust/state"
)

func newTopologyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "topology",
		Short: "Print the whole mesh as NetJSON, which sim reads",
		Example: `  sudo overlayd topology > mesh.json
  overlayd sim --topology mesh.json --event "5s fail node hub"`,
		Args: arguments(),
	}
	dir := addStateFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		mesh, err := admin.NewClient(state.At(dir()).AdminSocket()).Map(cmd.Context())
		if err != nil {
			return err
		}
		for _, node := range mesh.Nodes {
			if !node.Answered {
				cmd.PrintErrf("%s did not answer, so some of its links may be missing\n", node.Name)
			}
		}
		return meshmap.Graph(mesh).WriteNetJSON(cmd.OutOrStdout())
	}
	return cmd
}
