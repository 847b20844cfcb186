// Sums up a call's result in one line, in which the scenario and the table of differences state what they expect.
import { status as CODES } from '@grpc/grpc-js'

export const BAD_PARAMETER = 'INVALID_ARGUMENT CAVEAT_PARAMETER_TYPE_ERROR'
export const EXISTS = 'ALREADY_EXISTS ATTEMPT_TO_RECREATE_RELATIONSHIP'
export const UNKNOWN_DEFINITION = 'FAILED_PRECONDITION UNKNOWN_DEFINITION'
export const UNKNOWN_RELATION = 'FAILED_PRECONDITION UNKNOWN_RELATION_OR_PERMISSION'

const words = (...list) => list.flat().filter(Boolean).join(' ')

const showStatus = ({ code, details = [] }) =>
  words(
    CODES[code],
    details.map(({ reason }) => reason?.replace('ERROR_REASON_', '')),
  )

function showMissing({ permissionship, partialCaveatInfo }) {
  if (!permissionship.endsWith('CONDITIONAL_PERMISSION')) return ''
  return `?${partialCaveatInfo?.missingRequiredContext.toSorted() ?? ''}`
}

const ANSWERS = { PERMISSIONSHIP_HAS_PERMISSION: 'yes', PERMISSIONSHIP_NO_PERMISSION: 'no' }
const showAnswer = (answer) => ANSWERS[answer.permissionship] ?? `maybe${showMissing(answer)}`
const showObject = ({ objectType, objectId }) => `${objectType}:${objectId}`
const showSubject = ({ object, optionalRelation }) =>
  showObject(object) + (optionalRelation ? `#${optionalRelation}` : '')
const showFound = (found) => (found.resourceObjectId ?? found.subjectObjectId) + showMissing(found)

const showRelationship = ({ resource, relation, subject, optionalCaveat }) =>
  `${showObject(resource)}#${relation}@${showSubject(subject)}${optionalCaveat ? `[${optionalCaveat.caveatName}]` : ''}`

function showTree({ leaf, intermediate }) {
  if (leaf) return `[${words((leaf.subjects ?? []).map(showSubject).sort())}]`
  return `${intermediate.operation.replace('OPERATION_', '').toLowerCase()}(${words((intermediate.children ?? []).map(showTree))})`
}

const showUpdate = ({ operation, relationship }) =>
  (operation === 'OPERATION_DELETE' ? '-' : '+') + showRelationship(relationship)

/** Is empty for a message that only acknowledges a write. */
export function showMessage(message) {
  if (message.subject?.subjectObjectId)
    return [message.subject, ...(message.excludedSubjects ?? [])].map(showFound).join('-')
  if (message.resourceObjectId) return showFound(message)
  if (message.permissionship) return showAnswer(message)
  if (message.pairs)
    return message.pairs.map(({ item, error }) => (item ? showAnswer(item) : showStatus(error))).join(', ')
  if (message.treeRoot) return showTree(message.treeRoot)
  if (message.relationship) return showRelationship(message.relationship)
  if (message.relationships) return `page of ${message.relationships.length}`
  if (message.deletionProgress) return message.deletionProgress.replace('DELETION_PROGRESS_', '')
  if (message.numLoaded) return message.numLoaded === '0' ? '' : `loaded ${message.numLoaded}`
  if (message.readCounterValue) return `counted ${message.readCounterValue.relationshipCount ?? 0}`
  if (message.changesThrough) {
    const updates = (message.updates ?? []).map(showUpdate).sort()
    return words(updates, message.schemaUpdated && 'schema', message.isCheckpoint && 'checkpoint')
  }
  const { definitions = [], caveats = [], permissions = [], relations = [], diffs = [] } = message
  return words(
    [...definitions, ...caveats].map(({ name }) => name),
    [...permissions, ...relations].map((each) => `${each.definitionName}#${each.relationName}`),
    diffs.flatMap(Object.keys),
  )
}

export function outcome({ messages, status, cancelled }) {
  const lines = [...messages.map(showMessage), status && showStatus(status), cancelled && 'cancelled']
  return lines.filter(Boolean).join(', ') || 'OK'
}
