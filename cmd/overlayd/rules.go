package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/overlayd/overlayd/internal/ops/signing"
	"github.com/overlayd/overlayd/internal/policy/access"
	"github.com/overlayd/overlayd/internal/trust/ledger"
)

const noRules = "There are no access rules, so members reach each other freely."

func newRulesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rules",
		Short: "Say who may reach what",
		Example: `  overlayd rules example > rules.yaml
  overlayd rules check rules.yaml
  sudo overlayd rules set rules.yaml
  sudo overlayd rules show`,
		Args: unknownCommand,
		RunE: showHelp,
	}
	example := newPrintCommand("example", "Print a commented rules file", "overlayd rules example > rules.yaml", access.Example)
	cmd.AddCommand(newRulesSetCommand(), newRulesShowCommand(), newRulesCheckCommand(), newRulesClearCommand(), example)
	return cmd
}

func newRulesSetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "set FILE",
		Short: "Replace the network's rules with those in a file",
		Long: `Replace the network's rules with those in a file. Whatever they do not allow is
then refused, also on connections that are open.

Run this on a signer, whether or not its node is running.`,
		Example: "  sudo overlayd rules set rules.yaml",
		Args:    arguments("the rules FILE"),
	}
	dir := addStateFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		rules, err := access.ReadFile(args[0])
		if err != nil {
			return err
		}
		err = decide(cmd, dir(), func(l *ledger.Ledger) error {
			warnOfUnmatched(cmd, l, rules)
			return access.Set(l, rules, time.Now())
		})
		if err == nil {
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "Rules in force: %d. Whatever they do not allow is refused.\n", len(rules))
		}
		return err
	}
	return cmd
}

func newRulesClearCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "clear", Short: "Remove all rules, so that members reach each other freely", Args: arguments(),
		Example: "  sudo overlayd rules clear",
	}
	dir := addStateFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		err := decide(cmd, dir(), func(l *ledger.Ledger) error { return access.Clear(l, time.Now()) })
		if err == nil {
			_, err = fmt.Fprintln(cmd.OutOrStdout(), noRules)
		}
		return err
	}
	return cmd
}

func newRulesShowCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "show", Short: "Print the rules that this member enforces, as a rules file", Args: arguments(),
		Example: "  sudo overlayd rules show > rules.yaml",
	}
	dir := addStateFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		l, err := signing.Ledger(dir())
		if err != nil {
			return err
		}
		rules, enforced, err := access.InForce(l.Snapshot())
		if err != nil {
			return err
		}
		if !enforced {
			_, err = fmt.Fprintln(cmd.OutOrStdout(), "# "+noRules)
			return err
		}
		warnOfUnmatched(cmd, l, rules)
		return access.WriteFile(cmd.OutOrStdout(), rules)
	}
	return cmd
}

func newRulesCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "check FILE", Short: "Check a rules file, and print it as it was understood", Args: arguments("the rules FILE"),
		Example: "  overlayd rules check rules.yaml",
	}
	dir := addStateFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		rules, err := access.ReadFile(args[0])
		if err != nil {
			return err
		}
		// A file can be checked where there is no network, as in CI.
		if l, err := signing.Ledger(dir()); err == nil {
			warnOfUnmatched(cmd, l, rules)
		}
		return access.WriteFile(cmd.OutOrStdout(), rules)
	}
	return cmd
}

func warnOfUnmatched(cmd *cobra.Command, l *ledger.Ledger, rules []access.Rule) {
	if unmatched := access.Resolve(rules, l.Identity().Network, l.Snapshot()).Unmatched; len(unmatched) > 0 {
		cmd.PrintErrf("Warning: no member matches %s. Check the spelling; whoever joins under such a name or tag gets its access.\n", strings.Join(unmatched, ", "))
	}
}
