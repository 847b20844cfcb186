// A `sql` template tag for building PostgreSQL statements. Interpolated values become bound parameters, so they cannot
// inject SQL. Only `raw` bypasses that.

type Parameter = { readonly value: string }

/** A fragment of SQL, with its values kept apart from its text. Fragments can be nested. */
export class Sql {
  constructor(readonly parts: readonly (string | Parameter)[]) {}

  render(): { readonly text: string; readonly values: string[] } {
    const values: string[] = []
    const text = this.parts.map((part) => (typeof part === 'string' ? part : `$${values.push(part.value)}`)).join('')
    return { text, values }
  }
}

/**
 * A list becomes an array parameter. Its strings must not hold control characters, which JSON escapes differently from
 * PostgreSQL.
 */
type Value = Sql | string | number | readonly (string | number | null | undefined)[]

function toParts(value: Value): Sql['parts'] {
  if (value instanceof Sql) return value.parts
  if (typeof value === 'number') return [{ value: String(value) }, '::bigint']
  return [{ value: typeof value === 'string' ? value : `{${JSON.stringify(value).slice(1, -1)}}` }]
}

export function sql(texts: TemplateStringsArray, ...values: readonly Value[]): Sql {
  return new Sql(texts.flatMap((text, index) => (index < values.length ? [text, ...toParts(values[index])] : text)))
}

/** Inserts text without escaping it. Use it only for our own names and constants, never for a caller's input. */
export function raw(text: string | number): Sql {
  return new Sql([String(text)])
}

export function joinSql(pieces: readonly Sql[], separator: string): Sql {
  return new Sql(pieces.flatMap(({ parts }, index) => (index === 0 ? parts : [separator, ...parts])))
}
