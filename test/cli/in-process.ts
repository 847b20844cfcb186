// Runs `clove` commands inside the test's own process, and captures what they print.

import { join } from 'node:path'
import { Command } from 'commander'
import { onTestFinished, vi } from 'vitest'
import { addBackupCommands } from '../../src/cli/backup/commands.js'
import { normalizeArguments } from '../../src/cli/command/arguments.js'
import { addContextCommands } from '../../src/cli/context/commands.js'
import { addPermissionCommands } from '../../src/cli/permission/commands.js'
import { addRelationshipCommands } from '../../src/cli/relationship/commands.js'
import { addSchemaCommands } from '../../src/cli/schema/commands.js'
import { addValidateCommands } from '../../src/cli/validate/commands.js'
import { addVersionCommand } from '../../src/cli/version-command.js'
import { CloveError } from '../../src/model/errors.js'
import { startTestServer } from '../../src/testing/index.js'
import { tempFolder } from '../support/temp.js'

export const SCHEMA = `use expiration
caveat on_site(floor int) { floor == 2 }
caveat noted(note string) { note != '' }
definition user {}
definition group { relation member: user | group#member }
definition folder {
  relation parent: folder
  relation viewer: user
  permission view = viewer + parent->view
}
definition doc {
  relation folder: folder
  relation banned: user
  relation viewer: user | user:* | group | group#member | user with on_site | user with noted | user with expiration
  permission view = (viewer + folder->view) - banned
  permission blocked = banned
}`

/** Gives the test a working folder and contexts of its own, and only these variables. */
export function isolate(variables = {}) {
  const [before, folder] = [process.cwd(), tempFolder()]
  for (const name of Object.keys(process.env)) if (/^(ZED|CLOVE)_/.test(name)) vi.stubEnv(name, undefined)
  const all = { XDG_CONFIG_HOME: join(folder, 'config'), ZED_LOG_LEVEL: 'error', ...variables }
  for (const [name, value] of Object.entries(all)) vi.stubEnv(name, value)
  process.chdir(folder)
  onTestFinished(() => {
    process.chdir(before)
    vi.unstubAllEnvs()
  })
  return folder
}

export const variablesFor = ({ endpoint, token }) => ({ ZED_ENDPOINT: endpoint, ZED_TOKEN: token, ZED_INSECURE: '1' })

/** Starts a server, and points the commands at it. */
export async function useServer(relationships = [], schema = SCHEMA) {
  const server = await startTestServer({ schema, relationships })
  onTestFinished(() => server.close())
  isolate(variablesFor(server))
  return server
}

const COMMANDS = [
  addBackupCommands,
  addContextCommands,
  addPermissionCommands,
  addRelationshipCommands,
  addSchemaCommands,
  addValidateCommands,
  addVersionCommand,
]

/** Runs a command without the cost of a process. `line` is split at spaces, and `more` are passed whole. */
export async function clove(line, ...more) {
  const program = new Command().exitOverride()
  for (const add of COMMANDS) add(program)
  const result = { stdout: '', error: '', code: 0 }
  const spy = vi.spyOn(process.stdout, 'write').mockImplementation((text) => {
    result.stdout += text
    return true
  })
  try {
    await program.parseAsync(normalizeArguments(program, [...line.split(' '), ...more]), { from: 'user' })
    return { ...result, code: process.exitCode ?? 0 }
  } catch (error) {
    if (!(error instanceof CloveError)) throw error
    return { ...result, error: error.message, code: 1 }
  } finally {
    spy.mockRestore()
    process.exitCode = undefined
  }
}

/** The lines that a command prints. It must succeed. */
export async function lines(line, ...more) {
  const { stdout, error, code } = await clove(line, ...more)
  if (code !== 0) throw new Error(`${line}: exit ${code}: ${error}`)
  return stdout.split('\n').slice(0, -1)
}

/** The JSON values that a command prints, and it must print nothing else. */
export const jsonOf = async (line, ...more) =>
  JSON.parse(`[${(await lines(line, ...more, '--json')).join('\n').replaceAll('\n}\n{', '},{')}]`)

export const errorOf = async (line, ...more) => (await clove(line, ...more)).error
