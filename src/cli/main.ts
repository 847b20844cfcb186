#!/usr/bin/env node
import { CloveError } from '../model/errors.js'
import { arrangeArguments } from './command/arguments.js'
import { printable } from './terminal/escape.js'
import { createProgram } from './program.js'

const program = createProgram()
try {
  await program.parseAsync(arrangeArguments(program, process.argv.slice(2)), { from: 'user' })
} catch (error) {
  console.error(error instanceof CloveError ? `error: ${error.message.replace(/[^\t\n]+/g, printable)}` : error)
  process.exitCode = 1
}
