// Compiles a rule's `if`, a CEL expression that decides whether the rule applies to a request. This file declares the
// variables that it can read; the language is in src/cel/dialects/kube.

import { type JsonPredicate, KubeDialect } from '../../../cel/dialects/kube/index.js'
import { ExpressionError } from '../../../cel/index.js'
import { quote } from '../../../model/errors.js'
import type { YamlField } from '../../../yaml/field.js'
import type { RuleInputs } from './inputs.js'

const DIALECT = new KubeDialect({
  name: 'string',
  resourceNamespace: 'string',
  namespacedName: 'string',
  request: 'map<string, dyn>',
  user: 'map<string, dyn>',
  headers: 'map<string, list<string>>',
  object: 'map<string, dyn>',
  body: 'bytes',
})

/** The returned function throws if the condition cannot be evaluated, so that a failure never counts as false. */
export function compileCondition(field: YamlField): (inputs: RuleInputs) => boolean {
  const source = field.scalarText()
  let predicate: JsonPredicate
  try {
    predicate = DIALECT.compile(source)
  } catch (error) {
    throw error instanceof ExpressionError ? field.error(error.message) : error
  }
  // Converting a large object is costly, so it is skipped if the condition does not mention it.
  const readsObject = /\bobject\b/.test(source)
  return ({ name, namespace, namespacedName, request, user, headers, object, body }) => {
    const result = predicate({
      name,
      resourceNamespace: namespace,
      namespacedName,
      request,
      user,
      headers,
      object: readsObject && object ? object : undefined,
      body: body === undefined ? undefined : Buffer.from(body),
    })
    if (result === undefined) throw field.error(`${quote(source)} could not be evaluated`)
    return result
  }
}
