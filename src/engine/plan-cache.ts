import { Plan } from '../evaluate/plan.js'
import { Vocabulary } from '../graph/symbol-table.js'
import { compiling } from '../schema/compile.js'
import { formatting } from '../schema/print/format.js'
import type { Schema } from '../schema/schema.js'
import { drive } from './scheduler.js'

const MOST_KEPT = 4

const formattedSchemas = new WeakMap<Schema, string>()

/** The schema as ReadSchema shows it. */
export async function textOf(schema: Schema): Promise<string> {
  const text = formattedSchemas.get(schema) ?? (await drive(formatting(schema)))
  formattedSchemas.set(schema, text)
  return text
}

export function compile(text: string): Promise<Schema> {
  return drive(compiling([{ name: 'schema', text }]))
}

/** Compiles schema text over one vocabulary. A text comes back from the log just after it was written, hence the cache. */
export class Plans {
  readonly vocabulary = new Vocabulary()
  private readonly byText = new Map<string, Plan>()

  async of(text: string): Promise<Plan> {
    const plan = this.byText.get(text) ?? (await drive(Plan.of(await compile(text), this.vocabulary)))
    this.byText.delete(text)
    this.byText.set(text, plan)
    for (const oldest of this.byText.keys()) if (this.byText.size > MOST_KEPT) this.byText.delete(oldest)
    return plan
  }
}
