// Builds the tree of `clove` commands. A command parses its input, calls a server or another folder of src, and prints.
// Work that needs neither flags nor a terminal belongs outside src/cli, because no other folder may import from it. For
// example, paging and writing in batches are in src/client/bulk, and the file of saved contexts is in src/files.
//
// Each group of commands has a folder, and a small command has one `*-command.ts` file. `clove import` is in
// validate/, because it takes a validation file. These folders serve all commands:
//
// - command/: running a command, with its logger, its signals and its errors.
// - flags/: flag tables and value types, and the flags that several groups share.
// - connection/: finding the server or datastore to talk to, and calling it.
// - terminal/: output, progress and escaping.
//
// To add a command or a subcommand:
//
// 1. Declare its flags in a table in the group's flags.ts (see flags/table.ts).
// 2. Write a `runX` function in another file of that folder. It calls a server through `withChannel`, prints with
//    `print`, and fails by throwing a `CloveError`. relationship/read.ts is a short example.
// 3. Register it in the group's commands.ts, with `addServerCommand` if it stands in for a command of `spicedb`, and
//    otherwise with `addClientCommand`. Load `runX` with `import()`, so that help and usage errors appear at once. For
//    a new group, also call its `add…Commands` function below.
// 4. Run `npm run surface`, which records the new command as public.
//
// To add a flag to `clove serve`, see serve/flags.ts.

import { Command } from 'commander'
import { VERSION } from '../model/version.js'
import { addBackupCommands } from './backup/commands.js'
import { addContextCommands } from './context/commands.js'
import { addDatastoreCommands } from './datastore/commands.js'
import { addKubeCommand } from './kube/commands.js'
import { addManCommand } from './man-command.js'
import { addMigrateCommand } from './migrate/commands.js'
import { addPermissionCommands } from './permission/commands.js'
import { addPlaygroundCommand } from './playground-command.js'
import { addPolicyCommands } from './policy/commands.js'
import { addRelationshipCommands } from './relationship/commands.js'
import { addSchemaCommands } from './schema/commands.js'
import { addServeCommands } from './serve/commands.js'
import { addSyncCommand } from './sync/commands.js'
import { addTokenCommand } from './token-command.js'
import { addValidateCommands } from './validate/commands.js'
import { addVersionCommand } from './version-command.js'

export function createProgram(): Command {
  const program = new Command('clove')
    .description('A permissions database that speaks the SpiceDB schema language and API')
    .version(VERSION)
    // Commander quotes an unknown flag in its error. The flag's value is cut off, because it may be a key.
    .configureOutput({ outputError: (text, write) => write(text.replace(/(unknown option '[^=\s]*)=.*'/, "$1'")) })

  addServeCommands(program)
  addDatastoreCommands(program)
  addTokenCommand(program)
  addContextCommands(program)
  addSchemaCommands(program)
  addRelationshipCommands(program)
  addPermissionCommands(program)
  addValidateCommands(program)
  addBackupCommands(program)
  addMigrateCommand(program)
  addPolicyCommands(program)
  addKubeCommand(program)
  addSyncCommand(program)
  addPlaygroundCommand(program)
  addVersionCommand(program)
  addManCommand(program)
  return program
}
