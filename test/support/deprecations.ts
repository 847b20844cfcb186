// Runs before each test file, and fails the file if Node gave a deprecation warning in its worker or in a child process.
// A child that is given an environment of its own needs NODE_OPTIONS in it.
import { randomUUID } from 'node:crypto'
import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, expect } from 'vitest'

const path = join(tmpdir(), `clove-deprecations-${randomUUID()}`)
const recorder = new URL(`record-deprecations.js?to=${encodeURIComponent(path)}`, import.meta.url)

writeFileSync(path, '')
process.env.NODE_OPTIONS = `${process.env.NODE_OPTIONS ?? ''} --import=${recorder}`
process.on('warning', ({ name, code, stack }) => {
  if (name === 'DeprecationWarning') writeFileSync(path, `[${code}] ${stack}\n`, { flag: 'a' })
})

afterAll(() => {
  const warnings = readFileSync(path, 'utf8')
  rmSync(path)
  expect(warnings, 'deprecation warnings').toBe('')
})
