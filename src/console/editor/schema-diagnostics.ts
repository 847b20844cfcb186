// Compiles and lints a schema, and converts the results to editor diagnostics.

import { compileSchema } from '../../schema/compile.js'
import type { Schema } from '../../schema/schema.js'
import { type Diagnostic, toDiagnostic } from '../../validate/diagnostic.js'
import { lintSchema } from '../../validate/lints.js'
import type { EditorDiagnostic } from './editor.js'

export const MAX_DIAGNOSTICS = 100

export const toEditorDiagnostic = (
  severity: EditorDiagnostic['severity'],
  { message, span }: Diagnostic,
): EditorDiagnostic => ({
  severity,
  message,
  from: span.start,
  to: span.end,
})

/** Returns the compiled schema with its lint warnings or, if it does not compile, only its first error. */
export function analyzeSchema(text: string): {
  readonly schema?: Schema
  readonly diagnostics: readonly EditorDiagnostic[]
} {
  try {
    const schema = compileSchema(text)
    return {
      schema,
      diagnostics: [...lintSchema(schema)].slice(0, MAX_DIAGNOSTICS).map((lint) => toEditorDiagnostic('warning', lint)),
    }
  } catch (error) {
    return {
      diagnostics: [
        toEditorDiagnostic('error', toDiagnostic(error, { source: { name: 'schema', text }, start: 0, end: 0 })),
      ],
    }
  }
}
