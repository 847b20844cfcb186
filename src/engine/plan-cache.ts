// Compiles and formats schemas for the engine. The work is time-sliced, so that a large schema does not block requests.

import { Plan } from '../evaluate/plan.js'
import { SymbolTable } from '../graph/symbol-table.js'
import { compileInSteps } from '../schema/compile.js'
import { formatInSteps } from '../schema/print/format.js'
import type { Schema } from '../schema/schema.js'
import { runSliced } from './scheduler.js'

const MAX_CACHED_PLANS = 4

const formattedSchemas = new WeakMap<Schema, string>()

/** Returns the schema's text as ReadSchema shows it. */
export async function formattedSchema(schema: Schema): Promise<string> {
  const text = formattedSchemas.get(schema) ?? (await runSliced(formatInSteps(schema)))
  formattedSchemas.set(schema, text)
  return text
}

export function compile(text: string): Promise<Schema> {
  return runSliced(compileInSteps([{ name: 'schema', text }]))
}

/**
 * Compiles schema text into plans that all share one SymbolTable. It caches the last few, because the same text is
 * needed when it is written, when it comes back from the change log, and by later transactions.
 */
export class PlanCache {
  readonly symbols = new SymbolTable()
  private readonly byText = new Map<string, Plan>()

  async planFor(text: string): Promise<Plan> {
    const plan = this.byText.get(text) ?? (await runSliced(Plan.of(await compile(text), this.symbols)))
    this.byText.delete(text)
    this.byText.set(text, plan)
    for (const oldest of this.byText.keys()) if (this.byText.size > MAX_CACHED_PLANS) this.byText.delete(oldest)
    return plan
  }
}
