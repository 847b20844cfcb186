import { closeSync, existsSync, fsyncSync, mkdirSync, openSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { homedir } from 'node:os'
import { dirname, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { readText } from './text.js'
import { fileError } from '../model/decode-text.js'
import { CloveError, messageOf, quote } from '../model/errors.js'
import { isJsonObject } from '../model/json.js'
import { suggestion } from '../model/did-you-mean.js'

/** A server, and how to reach it. */
export interface Context {
  readonly name: string
  readonly endpoint: string
  readonly token: string
  readonly insecure?: boolean
  readonly noVerifyCa?: boolean
  /** PEM text, so that the context outlives the file that it came from. */
  readonly certificates?: string
  readonly hostnameOverride?: string
}

export interface Contexts {
  readonly current?: string
  readonly contexts: readonly Context[]
}

const LOCK_TRIES = 100
const LOCK_PAUSE_MS = 30

function contextsPath(): string {
  const base = process.env.XDG_CONFIG_HOME
  return join(base ? join(base, 'clove') : join(homedir(), '.clove'), 'contexts.json')
}

function isContext(value: unknown): boolean {
  if (!isJsonObject(value)) return false
  const {
    name,
    endpoint,
    token,
    insecure = false,
    noVerifyCa = false,
    certificates = '',
    hostnameOverride = '',
  } = value
  return (
    [name, endpoint, token, certificates, hostnameOverride].every((field) => typeof field === 'string') &&
    [insecure, noVerifyCa].every((field) => typeof field === 'boolean')
  )
}

export function readContexts(): Contexts {
  const path = contextsPath()
  if (!existsSync(path)) return { contexts: [] }
  const text = readText(path)
  try {
    const { current, contexts } = JSON.parse(text)
    if (typeof (current ?? '') === 'string' && contexts.every(isContext))
      return { current: current ?? undefined, contexts }
  } catch {
    // Reported below, without the parser's message: that could quote a token.
  }
  throw fileError(path, 'this is not a file of contexts; mend it, or delete it and set the contexts again')
}

export function contextNamed({ contexts }: Contexts, name: string): Context {
  const context = contexts.find((each) => each.name === name)
  if (context) return context
  const names = contexts.map((each) => each.name)
  const hint = suggestion(name, names) || '; `clove context list` shows them all'
  throw new CloveError('not_found', `there is no context ${quote(name)}${hint}`)
}

/** The next version is written to a file that is also the lock, so no reader sees half and no change is lost. */
export async function changeContexts(change: (before: Contexts) => Contexts): Promise<void> {
  const path = contextsPath()
  const draft = `${path}.lock`
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 })
    const descriptor = await createAlone(draft)
    try {
      writeAndClose(descriptor, () => `${JSON.stringify(change(readContexts()), null, 2)}\n`)
      renameSync(draft, path)
    } catch (error) {
      rmSync(draft, { force: true })
      throw error
    }
  } catch (error) {
    throw error instanceof CloveError ? error : fileError(path, `cannot write it: ${messageOf(error)}`)
  }
}

function writeAndClose(descriptor: number, text: () => string): void {
  try {
    writeFileSync(descriptor, text())
    fsyncSync(descriptor)
  } finally {
    closeSync(descriptor)
  }
}

async function createAlone(path: string): Promise<number> {
  for (let tries = 0; tries < LOCK_TRIES; tries++) {
    try {
      return openSync(path, 'wx', 0o600)
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error
      await sleep(LOCK_PAUSE_MS)
    }
  }
  throw fileError(path, 'another command is changing the contexts; if none is running, delete this file')
}
