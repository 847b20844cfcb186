import { compileSchema } from '../../schema/compile.js'
import type { Schema } from '../../schema/schema.js'
import { type Remark, remarkOf } from '../../validate/diagnostic.js'
import { lintSchema } from '../../validate/lints.js'
import type { Problem } from './editor.js'

export const MOST_PROBLEMS = 100

export const problemOf = (severity: Problem['severity'], { message, span }: Remark): Problem => ({
  severity,
  message,
  from: span.start,
  to: span.end,
})

/** The schema, or else its first error. */
export function readSchema(text: string): { readonly schema?: Schema; readonly problems: readonly Problem[] } {
  try {
    const schema = compileSchema(text)
    return {
      schema,
      problems: [...lintSchema(schema)].slice(0, MOST_PROBLEMS).map((lint) => problemOf('warning', lint)),
    }
  } catch (error) {
    return { problems: [problemOf('error', remarkOf(error, { source: { name: 'schema', text }, start: 0, end: 0 }))] }
  }
}
