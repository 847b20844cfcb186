import type { RunnableConfig } from '@langchain/core/runnables'
import { invalid, onlyKeys } from '../../model/options.js'
import type { Authorizer, CallOptions, Id } from '../rag/index.js'

export interface ComponentOptions {
  readonly authorizer: Authorizer
  /** For runs that name none in `configurable.subjectId`. */
  readonly subject?: Id
}

export function checkOptions<T extends ComponentOptions>(options: T, ...keys: string[]): T {
  onlyKeys(options, 'the options', ['authorizer', ...keys])
  if (typeof options.authorizer?.filter !== 'function') throw invalid('`authorizer` must come from `createAuthorizer`')
  return options
}

/** The subject that the host gave this run. A key that turned out undefined does not fall back on someone else. */
export function subjectOf(config: RunnableConfig | undefined, fallback: Id | undefined): Id {
  const configurable = config?.configurable ?? {}
  const named = ['subjectId', 'subject_id'].filter((key) => key in configurable).map((key) => configurable[key])
  if (new Set(named).size > 1) throw invalid('`configurable.subjectId` and `configurable.subject_id` differ')
  const subject = named.length > 0 ? named[0] : fallback
  if (subject !== undefined && subject !== null) return subject
  throw invalid('there is no subject: pass `{ configurable: { subjectId } }` with the run')
}

export function callOptionsOf(config: RunnableConfig | undefined): CallOptions {
  return { ...config?.configurable?.authConfig, signal: config?.signal }
}
