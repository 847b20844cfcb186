// A table of relationships with a Delete button on each row, shared by the playground and the live console.

import { formatInstant } from '../../model/instant.js'
import { isExpired, type Relationship } from '../../model/relationship.js'
import { formatKey } from '../../model/relationship-text.js'
import { formatSubject } from '../queries/query-fields.js'

interface Props {
  readonly relationships: readonly Relationship[]
  readonly onDelete: (relationship: Relationship) => void
}

export function RelationshipTable({ relationships, onDelete }: Props) {
  return (
    <div class="scroll">
      <table>
        <thead>
          <tr>
            {['Resource', 'Relation', 'Subject'].map((heading) => (
              <th key={heading}>{heading}</th>
            ))}
            <th aria-label="Actions" />
          </tr>
        </thead>
        <tbody>
          {relationships.map((each) => (
            <tr key={formatKey(each)}>
              <td>{`${each.resourceType}:${each.resourceId}`}</td>
              <td class="tok-propertyName">{each.relation}</td>
              <td>
                {formatSubject({ type: each.subjectType, id: each.subjectId, relation: each.subjectRelation })}
                {each.caveat && (
                  <small>{`if ${each.caveat.name} ${each.caveat.context ? JSON.stringify(each.caveat.context) : ''}`}</small>
                )}
                {each.expiresAt && (
                  <small>{`${isExpired(each, Date.now()) ? 'expired' : 'until'} ${formatInstant(each.expiresAt)}`}</small>
                )}
              </td>
              <td class="actions">
                <button
                  type="button"
                  class="quiet"
                  aria-label={`Delete ${formatKey(each)}`}
                  onClick={() => onDelete(each)}
                >
                  Delete
                </button>
              </td>
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  )
}
