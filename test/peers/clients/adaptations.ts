// Each of these changes SpiceDB's result, in place, into exactly what Clove must give. See `differences.ts`.

const sortBy = (list, keyOf) => list?.sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1))
const idOf = (found) => found.resourceObjectId ?? (found.subject ?? found).subjectObjectId

export function listOnceInOrder(result) {
  result.messages = sortBy([...new Map(result.messages.map((each) => [idOf(each), each])).values()], idOf)
  for (const { excludedSubjects, excludedSubjectIds } of result.messages) {
    sortBy(excludedSubjects, idOf)
    excludedSubjectIds?.sort()
  }
}

export function keepOnlyRealExclusions({ messages: [wildcard] }) {
  wildcard.excludedSubjectIds = wildcard.excludedSubjects.map(idOf)
}

export function nameMissingContextOnce({ messages: [{ partialCaveatInfo: info }] }) {
  info.missingRequiredContext = [...new Set(info.missingRequiredContext)].sort()
}

export function sortDefinitions({ messages }) {
  for (const { definitions } of messages) sortBy(definitions, ({ name }) => name)
}

export function sortDefinitionsInTrace({ messages: [message] }) {
  const { debugTrace } = message.pairs?.[0].item ?? message
  // A blank line inside a definition is followed by a tab.
  const blocks = debugTrace.schemaUsed.split(/\n\n(?!\t)/)
  const nameOf = (block) => /^definition (\S+)/m.exec(block)?.[1]
  const others = blocks.filter((block) => !nameOf(block))
  debugTrace.schemaUsed = [...others, ...sortBy(blocks.filter(nameOf), nameOf)].join('\n\n')
}

export function dropExpressionChange({ messages: [message] }) {
  message.diffs = message.diffs.filter((diff) => !diff.caveatExprChanged)
}

/** `doc#team` allows `group` and `group:*`, and no subject set. */
export function dropWildcardRelation({ messages: [message] }) {
  message.permissions = message.permissions.filter(({ relationName }) => relationName !== 'team')
}

/** Sets keys of the ErrorInfo's metadata. */
export const setMetadata =
  (keys) =>
  ({
    status: {
      details: [info],
    },
  }) => {
    info.metadata = { ...info.metadata, ...keys }
  }

export function callTypeUnknown({ status }) {
  status.details[0].reason = status.details[0].reason.replace('SCHEMA_TYPE_ERROR', 'UNKNOWN_DEFINITION')
}

/** Sets the place of a schema error, with lines and columns from 0. */
export const setPlace = (line, first, last, text) =>
  setMetadata({
    start_line_number: String(line),
    start_column_position: String(first),
    end_line_number: String(line),
    end_column_position: String(last),
    source_code: text,
  })
