import { existsSync } from 'node:fs'
import { link, rename, rm, writeFile } from 'node:fs/promises'
import { hostname } from 'node:os'
import { dirname } from 'node:path'
import { readText } from '../files/text.js'
import { fileError } from '../model/decode-text.js'
import { isJsonObject } from '../model/json.js'
import { onDisk, PRIVATE, withFile } from './file-io.js'

type FieldType = 'string' | 'number' | 'boolean' | 'optional string'

/** The type that each field must have in the file. */
type Shape<State> = { readonly [Key in keyof State]-?: FieldType }

/** Where long work has got to, as JSON. A crash leaves the state before a save or the one after it. */
export class StateFile<State extends object> {
  private saved: State | undefined

  /** `command` is written into the file, so that no other command takes it for its own. */
  constructor(
    readonly path: string,
    private readonly command: string,
    private readonly shape: Shape<State>,
  ) {}

  /** Undefined if there is no file. Refuses one that a running process is using. */
  read(): State | undefined {
    if (!existsSync(this.path)) return undefined
    const saved = parsed(readText(this.path))
    const fits =
      isJsonObject(saved) && Object.entries<FieldType>(this.shape).every(([key, type]) => hasType(saved[key], type))
    if (!fits || saved.command !== this.command)
      throw fileError(this.path, `this is damaged or was not written by \`${this.command}\`, so it cannot be resumed`)
    const { command: _, host, pid, ...state } = saved
    if (host === hostname() && typeof pid === 'number' && isAnotherProcess(pid))
      throw fileError(
        this.path,
        `process ${pid} is still using it; if that is not \`${this.command}\`, remove \`pid\` from it`,
      )
    return state as State
  }

  /** Of two processes that start together, one fails here. */
  create(state: State): Promise<void> {
    return this.write(state, async (draft) => {
      try {
        await link(draft, this.path)
      } catch (error) {
        // Some file systems have no hard links.
        if (existsSync(this.path)) throw error
        await rename(draft, this.path)
      }
    })
  }

  save(state: State): Promise<void> {
    return this.write(state, (draft) => rename(draft, this.path))
  }

  /** Says that this process has stopped using the file, as its id may later be another's. */
  async release(): Promise<void> {
    // A failure leaves the file as a kill would.
    if (this.saved) await this.write(this.saved, (draft) => rename(draft, this.path), 0).catch(() => {})
  }

  remove(): Promise<void> {
    return onDisk(this.path, () => rm(this.path, { force: true }))
  }

  private write(state: State, place: (draft: string) => Promise<void>, pid = process.pid): Promise<void> {
    const text = JSON.stringify({ command: this.command, ...state, host: hostname(), pid }, null, 2)
    const draft = `${this.path}.${process.pid}.tmp`
    return onDisk(this.path, async () => {
      try {
        await writeFile(draft, `${text}\n`, { mode: PRIVATE, flush: true })
        await place(draft)
        this.saved = state
      } finally {
        await rm(draft, { force: true })
      }
      if (process.platform !== 'win32') await withFile(dirname(this.path), 'r', (folder) => folder.sync())
    })
  }
}

function hasType(value: unknown, type: FieldType): boolean {
  if (type === 'optional string') return value === undefined || typeof value === 'string'
  return typeof value === type
}

function parsed(text: string): unknown {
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
