// Command spicedb is the real SpiceDB server, built from its public package with its own flags and defaults.
// It has one more command, `list-flags`, which prints every command's flags as JSON, the hidden ones too.
package main

import (
	"encoding/json"
	"fmt"
	"os"

	"github.com/authzed/spicedb/pkg/cmd"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

type flag struct {
	Name    string `json:"name"`
	Type    string `json:"type"`
	Default string `json:"default"`
}

func collectFlags(command *cobra.Command, into map[string][]flag) {
	flags := []flag{}
	add := func(each *pflag.Flag) { flags = append(flags, flag{each.Name, each.Value.Type(), each.DefValue}) }
	command.LocalFlags().VisitAll(add)
	command.InheritedFlags().VisitAll(add)
	if command.Runnable() {
		into[command.CommandPath()] = flags
	}
	for _, child := range command.Commands() {
		collectFlags(child, into)
	}
}

func run() error {
	root, err := cmd.BuildRootCommand()
	if err != nil {
		return err
	}
	if len(os.Args) == 2 && os.Args[1] == "list-flags" {
		commands := map[string][]flag{}
		collectFlags(root, commands)
		return json.NewEncoder(os.Stdout).Encode(commands)
	}
	return root.Execute()
}

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}
