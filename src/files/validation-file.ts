// Opens a validation file or a schema from a path or a URL. `src/validate` parses it, and does no I/O of its own.

import { dirname, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { fileError } from '../model/decode-text.js'
import { messageOf } from '../model/errors.js'
import type { Source } from '../schema/source.js'
import { type DocumentType, detectDocumentType, parseDocument, type ValidationDocument } from '../validate/document.js'
import type { ValidateOptions } from '../validate/validate.js'
import { readImport, readSchemaFile } from './schema-file.js'
import { fetchSource } from './url.js'

/** A validation file or a bare schema, with the functions that read the files that it refers to. */
export interface ValidationInput extends ValidateOptions {
  readonly source: Source
}

function openFile(path: string, explicitType?: DocumentType): ValidationInput {
  const source = readSchemaFile(path)
  return {
    source,
    // Detect the type from the name that the user gave, not from the target of a symbolic link.
    type: explicitType ?? detectDocumentType({ ...source, name: path }),
    readImport,
    readSchemaFile: (schemaPath) => readSchemaFile(resolve(dirname(path), schemaPath)),
  }
}

/** Opens a path or a URL. A downloaded document gets no file readers, so it cannot refer to files on this machine. */
export async function openFileOrUrl(location: string, type?: DocumentType): Promise<ValidationInput> {
  if (/^https?:\/\//i.test(location)) return { source: await fetchSource(location), type }
  return openFile(/^file:\/\//i.test(location) ? fileUrlToPath(location) : location, type)
}

function fileUrlToPath(url: string): string {
  try {
    return fileURLToPath(url)
  } catch (error) {
    throw fileError(url, messageOf(error))
  }
}

/** Reads a validation file. A bare schema is read as a validation file that has no relationships. */
export function readValidationFile(path: string): ValidationDocument {
  const input = openFile(path)
  return parseDocument(input.source, input)
}
