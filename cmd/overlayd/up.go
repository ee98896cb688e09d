package main

import (
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/overlayd/overlayd/internal/daemon"
	"github.com/overlayd/overlayd/internal/daemon/config"
)

func newUpCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "up",
		Short: "Run the node, joining a network first if need be",
		Long: `Run the node in the foreground, until SIGINT or SIGTERM.

The first start needs "overlayd init" or --join. After that, "overlayd up" is
enough, and repeating --join is harmless. A node that cannot reach anyone yet
keeps trying, and says why.

Each flag is also a variable (OVERLAYD_LOG_LEVEL) and a key in the --config file
(log-level). A flag beats a variable, which beats the file. SIGHUP reloads the
file, with no loss of traffic.`,
		Example: `  sudo overlayd up --join TOKEN --name laptop
  sudo overlayd up --config /etc/overlayd/overlayd.yaml
  overlayd up --state ./relay --userspace --listen :4748 --join-file invite.txt
  overlayd up --userspace --socks5 1080 --forward 2222=db:22 --expose 80=8080`,
		Args: arguments(),
	}
	load := addSettingFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		reload := make(chan os.Signal, 1)
		signal.Notify(reload, syscall.SIGHUP)
		defer signal.Stop(reload)
		return daemon.Run(cmd.Context(), daemon.Config{Load: load, Reload: reload, Log: cmd.ErrOrStderr()})
	}
	return cmd
}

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
