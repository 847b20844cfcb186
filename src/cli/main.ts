#!/usr/bin/env node
// The entry point of the `clove` command. It parses the command line, runs the command, and turns a thrown error into a
// message and exit status 1. Start reading at program.ts.

import { CloveError } from '../model/errors.js'
import { normalizeArguments } from './command/arguments.js'
import { createProgram } from './program.js'
import { escapeControlCharacters } from './terminal/escape.js'

const program = createProgram()
try {
  await program.parseAsync(normalizeArguments(program, process.argv.slice(2)), { from: 'user' })
} catch (error) {
  console.error(
    error instanceof CloveError ? `error: ${error.message.replace(/[^\t\n]+/g, escapeControlCharacters)}` : error,
  )
  process.exitCode = 1
}
