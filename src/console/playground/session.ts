// Stores the playground's workspace in the browser between visits, and opens and saves it as a file.

import { decodeText } from '../../model/decode-text.js'
import { invalidArgumentError, quote } from '../../model/errors.js'
import { readStorage, writeStorage } from '../storage.js'
import { EXAMPLES } from './examples.js'
import { formatWorkspace, parseWorkspace, type Workspace } from './workspace.js'

const MAX_FILE_BYTES = 2 * 1024 * 1024

/** Stored as JSON in `localStorage`, so the names of these fields, and of those in `Workspace`, must not change. */
export interface Session {
  readonly workspace: Workspace
  /** The title of the example that the session started from. */
  readonly example?: string
  /** Whether there are changes that have not been saved to a file. */
  readonly unsaved: boolean
}

export function exampleSession({ title, yaml }: (typeof EXAMPLES)[0]): Session {
  return { workspace: parseWorkspace('example.yaml', yaml), example: title, unsaved: false }
}

export const storeSession = (session: Session): boolean => writeStorage('playground', JSON.stringify(session))

/** Returns the stored session, or the first example if there is no valid one. */
export function loadSession(): Session {
  try {
    const session: Session = JSON.parse(readStorage('playground') ?? '')
    const { schema, relationships, origin, assertions, expectations } = session.workspace
    const hasAllTexts = [schema, relationships, origin, ...assertions.map(({ text }) => text)].every(
      (each) => typeof each === 'string',
    )
    if (!hasAllTexts || !Array.isArray(expectations)) throw invalidArgumentError('what was kept is no workspace')
    return session
  } catch {
    return exampleSession(EXAMPLES[0])
  }
}

export async function sessionFromFile(file: File): Promise<Session> {
  if (file.size > MAX_FILE_BYTES)
    throw invalidArgumentError(`${quote(file.name)} is larger than 2 MiB; use \`clove validate\` for it`)
  return {
    workspace: parseWorkspace(file.name, decodeText(new Uint8Array(await file.arrayBuffer()), file.name)),
    unsaved: false,
  }
}

export function download(workspace: Workspace): void {
  const href = URL.createObjectURL(new Blob([formatWorkspace(workspace)], { type: 'application/yaml' }))
  Object.assign(document.createElement('a'), { href, download: 'validation.yaml' }).click()
  setTimeout(() => URL.revokeObjectURL(href), 60_000)
}
