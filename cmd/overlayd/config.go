package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/overlayd/overlayd/internal/daemon/config"
)

func newConfigCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "config",
		Short:   "Check a config file, or print an example",
		Example: "  overlayd config example > overlayd.yaml\n  overlayd config check overlayd.yaml",
		Args:    unknownCommand,
		RunE:    showHelp,
	}
	cmd.AddCommand(newConfigCheckCommand(), newPrintCommand("example", "Print a commented config file that shows every key", "overlayd config example > overlayd.yaml", config.Example))
	return cmd
}

func newConfigCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check [FILE]",
		Short: "Check settings as up would, and print the result",
		Long: `Check settings as "overlayd up" would, and print those that it would run with.
It takes the same flags and variables, starts nothing, and prints no secret.`,
		Example: "  overlayd config check /etc/overlayd/overlayd.yaml",
		Args:    cobra.MaximumNArgs(1),
	}
	load := addSettingFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 1 {
			if err := cmd.Flags().Set("config", args[0]); err != nil {
				return err
			}
		}
		settings, err := load()
		if err == nil {
			err = settings.CheckRole()
		}
		if err != nil {
			return err
		}
		_, err = fmt.Fprint(cmd.OutOrStdout(), settings)
		return err
	}
	return cmd
}

// addSettingFlags gives a command the flags of up, and returns how to load the settings once they are parsed.
func addSettingFlags(cmd *cobra.Command) func() (config.Settings, error) {
	flags := config.AddFlags(cmd.Flags())
	cmd.Flags().SortFlags = false
	cobra.CheckErr(cmd.MarkFlagDirname("state"))
	for name, choices := range config.Choices() {
		cobra.CheckErr(cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp)))
	}
	return func() (config.Settings, error) {
		settings, err := flags.Load(os.Environ())
		for _, warning := range settings.Warnings {
			settings.Logger(cmd.ErrOrStderr()).Warn(warning)
		}
		return settings, err
	}
}
