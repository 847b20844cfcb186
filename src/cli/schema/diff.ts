// `clove schema diff`: lists the differences between two schema files.

import { runToCompletion } from '../../model/concurrency/coroutine.js'
import { unreachable } from '../../model/errors.js'
import { type Difference, diffSchemas } from '../../schema/diff.js'
import type { Invocation } from '../command/client-command.js'
import { print } from '../terminal/output.js'
import { loadSchema } from './input-output.js'

export async function runDiff({ operands: [before, after] }: Invocation): Promise<void> {
  for (const line of diffLines(runToCompletion(diffSchemas(await loadSchema(before), await loadSchema(after)))))
    await print(line)
}

export function* diffLines(differences: readonly Difference[]): Generator<string> {
  let heading = ''
  for (const difference of differences) {
    const { of, edit } = difference
    const item =
      'caveat' in difference ? `caveat: ${difference.caveat.name}` : `definition: ${difference.definition.name}`
    if ((of === 'definition' || of === 'caveat') && (edit === 'added' || edit === 'removed')) {
      yield `${edit === 'added' ? 'Added' : 'Removed'} ${item}`
      continue
    }
    if (item !== heading) yield `Changed ${item}`
    heading = item
    yield `\t ${describeChange(difference)}`
  }
}

function describeChange(difference: Difference): string {
  const { edit } = difference
  switch (difference.of) {
    case 'definition':
      return `namespace-comments-changed: ${difference.definition.name}`
    case 'member': {
      const { kind, name } = difference.member
      if (edit === 'added' || edit === 'removed') return `${edit}-${kind}: ${name.text}`
      return `changed-${kind}-${edit === 'comment' ? 'comment' : 'implementation'}: ${name.text}`
    }
    case 'subject type':
      return `relation-allowed-type-${edit}: ${difference.member.name.text}`
    case 'caveat':
      return `${edit === 'comment' ? 'caveat-comments-changed' : 'expression-changed'}: ${difference.caveat.name}`
    case 'parameter':
      return `${edit === 'type' ? 'parameter-type-changed' : `${edit}-parameter`}: ${difference.name}`
    default:
      return unreachable(difference)
  }
}
