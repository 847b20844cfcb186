// LangChain tools that let a model ask whether the user has a permission. They only inform the model, and enforce
// nothing.

import type { StructuredTool } from '@langchain/core/tools'
import { invalidArgumentError } from '../../model/errors.js'
import type { CallOptions, Id } from '../rag/index.js'
import { DynamicStructuredTool } from './langchain-core.js'
import { type ComponentOptions, resolveSubject, toCallOptions, validateOptions } from './run-config.js'

interface ToolOptions extends ComponentOptions {
  readonly name?: string
  readonly description?: string
  /**
   * The permissions that the model may ask about. The first is used if the model names none. Without this option, the
   * model may ask about any permission, and the default is the authorizer's.
   */
  readonly permissions?: readonly string[]
  /** Lets the model choose the subject, which means that it can learn any user's permissions. Default false. */
  readonly subjectFromModel?: boolean
}

interface ToolSpec {
  readonly name: string
  readonly description: string
  readonly argument: string
  readonly argumentDescription: string
  run(value: string, subject: Id, callOptions: CallOptions): Promise<string>
}

const MAX_ARGUMENT_CHARACTERS = 100_000

function createTool(options: ToolOptions, spec: ToolSpec): StructuredTool {
  validateOptions(options, 'subject', 'name', 'description', 'permissions', 'subjectFromModel')
  const { subject, name = spec.name, description = spec.description, permissions } = options
  const fromModel = options.subjectFromModel === true
  if (fromModel && subject !== undefined) throw invalidArgumentError('give `subject` or `subjectFromModel`, not both')
  const stringProperty = (meaning: string) => ({ type: 'string' as const, description: meaning })
  return new DynamicStructuredTool({
    name,
    description,
    schema: {
      type: 'object',
      properties: {
        ...(fromModel && { subject_id: stringProperty('The id of the user, without its type') }),
        [spec.argument]: { ...stringProperty(spec.argumentDescription), maxLength: MAX_ARGUMENT_CHARACTERS },
        permission: {
          ...stringProperty('The permission, such as view'),
          ...(permissions && { enum: [...permissions] }),
        },
      },
      required: fromModel ? ['subject_id', spec.argument] : [spec.argument],
    },
    func: async (input, _run, config) => {
      const args = input as Record<string, string>
      const callOptions = toCallOptions(config)
      const permission = args.permission ?? permissions?.[0] ?? callOptions.permission
      const querySubject = fromModel ? args.subject_id : resolveSubject(config, subject)
      return spec.run(args[spec.argument], querySubject, { ...callOptions, permission })
    },
  })
}

/** Returns a tool that checks one resource, and answers `true` or `false`. The authorizer's errors are thrown. */
export function createPermissionTool(options: ToolOptions): StructuredTool {
  return createTool(options, {
    name: 'check_permission',
    description: 'Tells whether the user has a permission on one resource. Answers "true" or "false".',
    argument: 'resource_id',
    argumentDescription: 'The id of the resource, without its type',
    run: async (id, subject, callOptions) => String(await options.authorizer.can(id.trim(), subject, callOptions)),
  })
}

/** Returns a tool that checks a comma-separated list of resources, and names those that the user may access. */
export function createBulkPermissionTool(options: ToolOptions): StructuredTool {
  return createTool(options, {
    name: 'check_bulk_permissions',
    description: 'Tells on which of several resources the user has a permission.',
    argument: 'resource_ids',
    argumentDescription: 'The ids of the resources, without their type, separated by commas',
    async run(list, subject, callOptions) {
      const ids = [...new Set(list.split(',').map((id) => id.trim()))]
      const { authorizedDocuments: allowed } = await options.authorizer.filterIds(ids, subject, callOptions)
      if (allowed.length === 0) return `${subject} cannot access any of the requested resources`
      return `${subject} can access: ${allowed.join(', ')}`
    },
  })
}
