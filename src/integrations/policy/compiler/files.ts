// Finds and reads the files of a policy. A directory is searched at any depth for YAML files, in order of name.

import { readdirSync, realpathSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { readText } from '../../../files/text.js'
import { fileError } from '../../../model/decode-text.js'
import { messageOf } from '../../../model/errors.js'

export interface PolicySource {
  /** The name by which errors and warnings refer to this text, such as its path. */
  readonly name: string
  readonly text: string
}

const isDirectory = (path: string): boolean => statSync(path, { throwIfNoEntry: false })?.isDirectory() === true

/** `seen` holds the directories that have been visited, so that a cycle of symbolic links ends. */
function findYamlFiles(directory: string, seen: Set<string>): string[] {
  if (seen.size === seen.add(realpathSync(directory)).size) return []
  return readdirSync(directory)
    .sort()
    .flatMap((name) => {
      const path = join(directory, name)
      if (isDirectory(path)) return name.startsWith('.') ? [] : findYamlFiles(path, seen)
      // macOS leaves `._NAME` beside each file on other file systems.
      return /\.ya?ml$/i.test(name) && !name.startsWith('._') ? [path] : []
    })
}

function resolveFiles(path: string): string[] {
  let files: string[]
  try {
    files = isDirectory(path) ? findYamlFiles(path, new Set()) : [path]
  } catch (error) {
    throw fileError(path, `cannot read it: ${messageOf(error)}`)
  }
  if (files.length === 0) throw fileError(path, 'there is no .yaml or .yml file under it')
  return files
}

export function readPolicyFiles(paths: readonly string[]): PolicySource[] {
  return [...new Set(paths.flatMap(resolveFiles))].map((name) => ({ name, text: readText(name) }))
}
