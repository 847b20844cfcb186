// Reads and updates `contexts.json`, the command line's file of saved servers. It holds tokens, so only its owner can
// read it, and no error quotes it.

import { closeSync, existsSync, fsyncSync, mkdirSync, openSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { homedir } from 'node:os'
import { dirname, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileError } from '../model/decode-text.js'
import { didYouMean } from '../model/did-you-mean.js'
import { CloveError, messageOf, quote } from '../model/errors.js'
import { isJsonObject } from '../model/json.js'
import { readText } from './text.js'

/** A server, and how to reach it. */
export interface Context {
  readonly name: string
  readonly endpoint: string
  readonly token: string
  readonly insecure?: boolean
  readonly noVerifyCa?: boolean
  /** The PEM text and not a path, so that the context still works once the file is gone. */
  readonly certificates?: string
  readonly hostnameOverride?: string
}

export interface Contexts {
  readonly current?: string
  readonly contexts: readonly Context[]
}

const MAX_LOCK_ATTEMPTS = 100
const LOCK_RETRY_MS = 30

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
    // The error is thrown below, without the parser's message, which could quote a token.
  }
  throw fileError(path, 'this is not a file of contexts; mend it, or delete it and set the contexts again')
}

export function requireContext({ contexts }: Contexts, name: string): Context {
  const context = contexts.find((each) => each.name === name)
  if (context) return context
  const names = contexts.map((each) => each.name)
  const hint = didYouMean(name, names) || '; `clove context list` shows them all'
  throw new CloveError('not_found', `there is no context ${quote(name)}${hint}`)
}

/** Adds a context, or replaces the one with its name, and makes it current. */
export function saveContext(context: Context): Promise<void> {
  const { name } = context
  return updateContexts(({ contexts }) => ({
    current: name,
    contexts: [...contexts.filter((each) => each.name !== name), context].sort((a, b) => (a.name < b.name ? -1 : 1)),
  }))
}

export function setCurrentContext(name: string): Promise<void> {
  return updateContexts((before) => ({ ...before, current: requireContext(before, name).name }))
}

/** If the context was current, none is afterwards. */
export function removeContext(name: string): Promise<void> {
  return updateContexts((before) => {
    const removed = requireContext(before, name)
    return {
      current: before.current === name ? undefined : before.current,
      contexts: before.contexts.filter((each) => each !== removed),
    }
  })
}

/**
 * Applies a change atomically. The new version is written to the lock file, which is then renamed into place. So no
 * reader sees half a file, and no concurrent change is lost.
 */
export async function updateContexts(change: (before: Contexts) => Contexts): Promise<void> {
  const path = contextsPath()
  const lockPath = `${path}.lock`
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 })
    const descriptor = await acquireLockFile(lockPath)
    try {
      writeAndClose(descriptor, () => `${JSON.stringify(change(readContexts()), null, 2)}\n`)
      renameSync(lockPath, path)
    } catch (error) {
      rmSync(lockPath, { force: true })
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

async function acquireLockFile(path: string): Promise<number> {
  for (let attempt = 0; attempt < MAX_LOCK_ATTEMPTS; attempt++) {
    try {
      return openSync(path, 'wx', 0o600)
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error
      await sleep(LOCK_RETRY_MS)
    }
  }
  throw fileError(path, 'another command is changing the contexts; if none is running, delete this file')
}
