// Command spicedb is the real SpiceDB server, built from its public package with its own flags and defaults.
package main

import (
	"fmt"
	"os"

	"github.com/authzed/spicedb/pkg/cmd"
)

func main() {
	root, err := cmd.BuildRootCommand()
	if err == nil {
		err = root.Execute()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}
