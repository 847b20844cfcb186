// Saves the progress of a backup or a migration, so that it can be resumed after an interruption.

import { existsSync } from 'node:fs'
import { link, rename, rm, writeFile } from 'node:fs/promises'
import { hostname } from 'node:os'
import { dirname } from 'node:path'
import { readText } from '../files/text.js'
import { fileError } from '../model/decode-text.js'
import { isJsonObject } from '../model/json.js'
import { OWNER_ONLY_MODE, withFile, withFileErrors } from './file-io.js'

type FieldType = 'string' | 'number' | 'boolean' | 'optional string'

/** The type that each field must have in the file. */
type Shape<State> = { readonly [Key in keyof State]-?: FieldType }

/**
 * A JSON file that holds a command's progress. Saves are atomic and synced, so a crash leaves either the previous state
 * or the new one. The file also records its writer's host and process id, so that it serves as a lock on that host.
 */
export class StateFile<State extends object> {
  private saved: State | undefined

  /** `command` is written into the file, so that another command does not mistake the file for its own. */
  constructor(
    readonly path: string,
    private readonly command: string,
    private readonly shape: Shape<State>,
  ) {}

  /** Returns the saved state, or undefined if there is no file. Throws if another running process is using the file. */
  read(): State | undefined {
    if (!existsSync(this.path)) return undefined
    const saved = tryParseJson(readText(this.path))
    const hasShape =
      isJsonObject(saved) && Object.entries<FieldType>(this.shape).every(([key, type]) => hasType(saved[key], type))
    if (!hasShape || saved.command !== this.command)
      throw fileError(this.path, `this is damaged or was not written by \`${this.command}\`, so it cannot be resumed`)
    const { command: _, host, pid, ...state } = saved
    if (host === hostname() && typeof pid === 'number' && isAnotherProcess(pid))
      throw fileError(
        this.path,
        `process ${pid} is still using it; if that is not \`${this.command}\`, remove \`pid\` from it`,
      )
    return state as State
  }

  /** Creates the file, and fails if it exists. So if two processes start together, one of them fails here. */
  create(state: State): Promise<void> {
    return this.write(state, async (tempPath) => {
      try {
        await link(tempPath, this.path)
      } catch (error) {
        // Some file systems have no hard links.
        if (existsSync(this.path)) throw error
        await rename(tempPath, this.path)
      }
    })
  }

  save(state: State): Promise<void> {
    return this.write(state, (tempPath) => rename(tempPath, this.path))
  }

  /** Clears the process id in the file, because an unrelated process may later get the same id. */
  async release(): Promise<void> {
    // A failure is ignored: it leaves the file as it would be if the process had been killed.
    if (this.saved) await this.write(this.saved, (tempPath) => rename(tempPath, this.path), 0).catch(() => {})
  }

  remove(): Promise<void> {
    return withFileErrors(this.path, () => rm(this.path, { force: true }))
  }

  private write(state: State, moveIntoPlace: (tempPath: string) => Promise<void>, pid = process.pid): Promise<void> {
    const text = JSON.stringify({ command: this.command, ...state, host: hostname(), pid }, null, 2)
    const tempPath = `${this.path}.${process.pid}.tmp`
    return withFileErrors(this.path, async () => {
      try {
        await writeFile(tempPath, `${text}\n`, { mode: OWNER_ONLY_MODE, flush: true })
        await moveIntoPlace(tempPath)
        this.saved = state
      } finally {
        await rm(tempPath, { force: true })
      }
      if (process.platform !== 'win32') await withFile(dirname(this.path), 'r', (folder) => folder.sync())
    })
  }
}

function hasType(value: unknown, type: FieldType): boolean {
  if (type === 'optional string') return value === undefined || typeof value === 'string'
  return typeof value === type
}

function tryParseJson(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}

function isAnotherProcess(pid: number): boolean {
  try {
    return pid > 0 && pid !== process.pid && process.kill(pid, 0)
  } catch {
    return false
  }
}
