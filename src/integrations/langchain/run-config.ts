// Reads the subject and the authorization options from a LangChain run's config, and validates the options that every
// component shares.

import type { RunnableConfig } from '@langchain/core/runnables'
import { invalidArgumentError } from '../../model/errors.js'
import { requireKnownKeys } from '../../model/options.js'
import type { Authorizer, CallOptions, Id } from '../rag/index.js'

export interface ComponentOptions {
  readonly authorizer: Authorizer
  /** The subject for runs that do not set `configurable.subjectId`. */
  readonly subject?: Id
}

export function validateOptions<T extends ComponentOptions>(options: T, ...keys: string[]): T {
  requireKnownKeys(options, 'the options', ['authorizer', ...keys])
  if (typeof options.authorizer?.filter !== 'function')
    throw invalidArgumentError('`authorizer` must come from `createAuthorizer`')
  return options
}

/**
 * Returns the subject in the run's config, or `fallback` if the config has no subject key. A key whose value is
 * undefined is an error, because falling back would authorize the run as a different user.
 */
export function resolveSubject(config: RunnableConfig | undefined, fallback: Id | undefined): Id {
  const configurable = config?.configurable ?? {}
  const subjects = ['subjectId', 'subject_id'].filter((key) => key in configurable).map((key) => configurable[key])
  if (new Set(subjects).size > 1)
    throw invalidArgumentError('`configurable.subjectId` and `configurable.subject_id` differ')
  const subject = subjects.length > 0 ? subjects[0] : fallback
  if (subject !== undefined && subject !== null) return subject
  throw invalidArgumentError('there is no subject: pass `{ configurable: { subjectId } }` with the run')
}

export function toCallOptions(config: RunnableConfig | undefined): CallOptions {
  return { ...config?.configurable?.authConfig, signal: config?.signal }
}
