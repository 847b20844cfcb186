import type { StructuredTool } from '@langchain/core/tools'
import { invalid } from '../../model/options.js'
import type { CallOptions, Id } from '../rag/index.js'
import { DynamicStructuredTool } from './langchain-core.js'
import { type ComponentOptions, callOptionsOf, checkOptions, subjectOf } from './run-config.js'

interface ToolOptions extends ComponentOptions {
  readonly name?: string
  readonly description?: string
  /** The permissions that the model may ask about; the first is the default. By default any, and the authorizer's. */
  readonly permissions?: readonly string[]
  /** Lets the model name the subject, and so learn what anyone may do. Default false. */
  readonly subjectFromModel?: boolean
}

interface ToolKind {
  readonly name: string
  readonly description: string
  readonly argument: string
  readonly meaning: string
  answer(value: string, subject: Id, call: CallOptions): Promise<string>
}

const MOST_ARGUMENT_CHARACTERS = 100_000

function toolOf(options: ToolOptions, kind: ToolKind): StructuredTool {
  checkOptions(options, 'subject', 'name', 'description', 'permissions', 'subjectFromModel')
  const { subject, name = kind.name, description = kind.description, permissions } = options
  const fromModel = options.subjectFromModel === true
  if (fromModel && subject !== undefined) throw invalid('give `subject` or `subjectFromModel`, not both')
  const text = (meaning: string) => ({ type: 'string' as const, description: meaning })
  return new DynamicStructuredTool({
    name,
    description,
    schema: {
      type: 'object',
      properties: {
        ...(fromModel && { subject_id: text('The id of the user, without its type') }),
        [kind.argument]: { ...text(kind.meaning), maxLength: MOST_ARGUMENT_CHARACTERS },
        permission: { ...text('The permission, such as view'), ...(permissions && { enum: [...permissions] }) },
      },
      required: fromModel ? ['subject_id', kind.argument] : [kind.argument],
    },
    func: async (input, _run, config) => {
      const given = input as Record<string, string>
      const call = callOptionsOf(config)
      const permission = given.permission ?? permissions?.[0] ?? call.permission
      const asker = fromModel ? given.subject_id : subjectOf(config, subject)
      return kind.answer(given[kind.argument], asker, { ...call, permission })
    },
  })
}

/** A tool that answers `true` or `false`. An outage is an error, never an answer. */
export function createPermissionTool(options: ToolOptions): StructuredTool {
  return toolOf(options, {
    name: 'check_permission',
    description: 'Tells whether the user has a permission on one resource. Answers "true" or "false".',
    argument: 'resource_id',
    meaning: 'The id of the resource, without its type',
    answer: async (id, subject, call) => String(await options.authorizer.can(id.trim(), subject, call)),
  })
}

export function createBulkPermissionTool(options: ToolOptions): StructuredTool {
  return toolOf(options, {
    name: 'check_bulk_permissions',
    description: 'Tells on which of several resources the user has a permission.',
    argument: 'resource_ids',
    meaning: 'The ids of the resources, without their type, separated by commas',
    async answer(list, subject, call) {
      const ids = [...new Set(list.split(',').map((id) => id.trim()))]
      const { authorizedDocuments: allowed } = await options.authorizer.filterIds(ids, subject, call)
      if (allowed.length === 0) return `${subject} cannot access any of the requested resources`
      return `${subject} can access: ${allowed.join(', ')}`
    },
  })
}
