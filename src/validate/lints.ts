// Lints, which warn about constructs that are legal in a schema but are probably mistakes. The lints have zed's names,
// and the comment `// spicedb-ignore-warning: NAME` above a member silences one.
//
// To add a lint, yield its warning from `lintMember` or `lintArrow`, and list it in docs/schema-tools.md.

import { quote } from '../model/errors.js'
import type { Definition, Schema } from '../schema/schema.js'
import type { Span } from '../schema/source.js'
import { type Arrow, leafTerms, type Member } from '../schema/syntax/ast.js'
import type { Diagnostic } from './diagnostic.js'

type Warning = Diagnostic & { readonly lint: string }

const IGNORE_COMMENT = '// spicedb-ignore-warning: '

export function* lintSchema(schema: Schema): Generator<Warning> {
  // A partial's members appear in every definition that uses it, but each warning is reported only once.
  const reported = new Map<Member, Set<string>>()
  for (const definition of schema.definitions.values()) {
    for (const member of definition.members.values()) {
      const messages = reported.get(member) ?? new Set<string>()
      reported.set(member, messages)
      for (const warning of lintMember(schema, definition, member)) {
        if (messages.has(warning.message) || member.comments.includes(IGNORE_COMMENT + warning.lint)) continue
        messages.add(warning.message)
        yield warning
      }
    }
  }
}

function* lintMember(schema: Schema, definition: Definition, member: Member): Generator<Warning> {
  const { text, span } = member.name
  if (text.endsWith(definition.name)) {
    const message = `${member.kind} ${quote(text)} ends with the name of its definition, ${quote(definition.name)}`
    yield { lint: 'relation-name-references-parent', message, span }
  }
  for (const term of member.kind === 'permission' ? leafTerms(member.expr) : []) {
    if (term.kind === 'arrow') yield* lintArrow(schema, definition, term)
    if (term.kind === 'ref' && term.name.text === text) {
      const message = `permission ${quote(text)} is made from itself`
      yield { lint: 'permission-references-itself', message, span: term.name.span }
    }
  }
}

function* lintArrow(schema: Schema, definition: Definition, { via, target }: Arrow): Generator<Warning> {
  const relation = definition.members.get(via.text)
  const allowed = relation?.kind === 'relation' ? relation.allowed : []
  const span: Span = { source: via.span.source, start: via.span.start, end: target.span.end }
  const arrow = `the arrow from ${quote(via.text)} to ${quote(target.text)}`
  const targetIn = (type: string): Member | undefined => schema.definitions.get(type)?.members.get(target.text)

  if (!allowed.some(({ type }) => targetIn(type.text))) {
    const message = `${arrow} reaches nobody: no subject type of ${quote(via.text)} has ${quote(target.text)}`
    yield { lint: 'arrow-references-unreachable-relation', message, span }
  }
  const subjectSet = allowed.find((type) => type.relation)
  if (subjectSet?.relation) {
    const message = `${arrow} ignores the relation in ${quote(`${subjectSet.type.text}#${subjectSet.relation.text}`)}`
    yield { lint: 'arrow-walks-subject-relation', message, span }
  }
  const other = allowed.find(({ type }) => type.text !== definition.name && targetIn(type.text)?.kind === 'relation')
  if (other) {
    const message = `${arrow} ends at a relation of ${quote(other.type.text)}; point it at a permission`
    yield { lint: 'arrow-references-relation', message, span }
  }
}
