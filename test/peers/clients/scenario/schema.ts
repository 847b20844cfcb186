// Writing, reading and reflecting the schema. These steps come first, on an empty server.
import { UNKNOWN_DEFINITION, UNKNOWN_RELATION } from '../outcome.js'
import { ask, call, check, step, write, writeSchema } from '../requests.js'
import { RELATIONSHIPS, SCHEMA } from './world.js'

const PARSE_ERROR = 'INVALID_ARGUMENT SCHEMA_PARSE_ERROR'
const TYPE_ERROR = 'FAILED_PRECONDITION SCHEMA_TYPE_ERROR'

const docWith = (...lines) => `definition user {}\ndefinition doc {\n${lines.map((line) => `  ${line}\n`).join('')}}`
const refused = (name, text, gives?) => step(`schema with ${name}`, writeSchema(text), gives)
const edited = (from, to) => SCHEMA.replace(from, to)

/** Each edit of the schema makes one kind of difference. */
const EDITS = {
  definitionAdded: `${SCHEMA}\ndefinition more {\n  relation reader: user\n}`,
  definitionRemoved: edited(/definition acme[^}]*}/, ''),
  definitionDocCommentChanged: edited('A document.', 'A text.'),
  relationAdded: edited('relation owner: user', 'relation owner: user\n  relation editor: user:* | group#member'),
  relationRemoved: edited('relation auditor: user with min_level', ''),
  relationDocCommentChanged: edited('Where it is kept.', 'Its place.'),
  relationSubjectTypeAdded: edited('relation owner: user', 'relation owner: user | group#member'),
  relationSubjectTypeRemoved: edited('group | group:*', 'group'),
  permissionAdded: edited('permission edit = owner', 'permission edit = owner\n  permission share = owner'),
  permissionRemoved: edited('permission nothing = nil', ''),
  permissionDocCommentChanged: edited('Who may read it.', 'Readers.'),
  permissionExprChanged: edited('owner & viewer', 'owner + viewer'),
  caveatAdded: `${SCHEMA}\ncaveat more(count int) {\n  count > 1\n}`,
  caveatRemoved: edited(/caveat on_network[^}]*}/, '').replace(' | user with on_network', ''),
  caveatDocCommentChanged: edited('Holds from', 'True from'),
  caveatExprChanged: edited('level >= needed', 'level > needed'),
  caveatParameterAdded: edited('needed int) {\n  level', 'needed int, bonus int) {\n  bonus + level'),
  caveatParameterRemoved: edited(', needed int) {\n  level >= needed', ') {\n  level >= 1'),
  caveatParameterTypeChanged: edited('tags map<string>', 'tags map<any>'),
}

/** The reflection methods have deprecated twins, whose names have the prefix `Experimental`. */
function reflection(prefix) {
  const of = (method) => (name, request, gives?) =>
    step(`${prefix}${method} ${name}`, ask(prefix + method, request), gives)
  const [reflect, diff] = [of('ReflectSchema'), of('DiffSchema')]
  const [computable, dependent] = [of('ComputablePermissions'), of('DependentRelations')]
  const only = (...optionalFilters) => ({ optionalFilters })
  const doc = { optionalDefinitionNameFilter: 'doc' }
  return [
    reflect('of everything', {}),
    reflect('by definition prefix', only({ optionalDefinitionNameFilter: 'fol' }), 'folder'),
    reflect('by caveat prefix', only({ optionalCaveatNameFilter: 'min' }), 'min_level'),
    reflect('by relation', only({ ...doc, optionalRelationNameFilter: 'view' }), 'doc'),
    reflect('by permission', only({ ...doc, optionalPermissionNameFilter: 'view_a' }), 'doc'),
    reflect('by two filters', only(doc, { optionalCaveatNameFilter: 'typed' }), 'doc typed'),
    reflect(
      'by a relation and by a permission',
      only({ ...doc, optionalRelationNameFilter: 'own' }, { ...doc, optionalPermissionNameFilter: 'ed' }),
      'doc',
    ),
    reflect(
      'by a relation and by another definition',
      only(
        { optionalDefinitionNameFilter: 'group' },
        { optionalDefinitionNameFilter: 'item', optionalRelationNameFilter: 'keep' },
      ),
    ),
    reflect('with no match', only({ optionalDefinitionNameFilter: 'zzz' }), 'OK'),
    reflect('by an empty filter', only({})),
    reflect('by definition and caveat', only({ ...doc, optionalCaveatNameFilter: 'min' })),
    reflect('by relation alone', only({ optionalRelationNameFilter: 'view' })),
    reflect('by permission alone', only({ optionalPermissionNameFilter: 'view' })),
    reflect(
      'by relation and permission',
      only({ ...doc, optionalRelationNameFilter: 'v', optionalPermissionNameFilter: 'v' }),
    ),
    diff('of the same', { comparisonSchema: SCHEMA }, 'OK'),
    ...Object.entries(EDITS).map(([kind, comparisonSchema]) => diff(kind, { comparisonSchema })),
    diff('of nothing', { comparisonSchema: '' }),
    diff('of bad syntax', { comparisonSchema: 'definition {' }),
    diff('of an unknown type', { comparisonSchema: edited('relation owner: user', 'relation owner: nobody') }),
    diff(
      'of an unknown relation',
      { comparisonSchema: edited('edit = owner', 'edit = nope') },
      'permissionExprChanged',
    ),
    computable('of a relation', { definitionName: 'doc', relationName: 'owner' }, 'doc#approve doc#edit doc#view'),
    computable('across types', { definitionName: 'group', relationName: 'member' }),
    computable('of a permission', { definitionName: 'folder', relationName: 'view' }),
    computable('of the left of an arrow', { definitionName: 'doc', relationName: 'folder' }),
    computable('with a filter', {
      definitionName: 'group',
      relationName: 'member',
      optionalDefinitionNameFilter: 'fol',
    }),
    computable('of no relation', { definitionName: 'user' }),
    computable('of an unknown type', { definitionName: 'nope', relationName: 'owner' }),
    computable('of an unknown relation', { definitionName: 'doc', relationName: 'nope' }, UNKNOWN_RELATION),
    dependent('of an alias', { definitionName: 'doc', permissionName: 'edit' }, 'doc#owner'),
    dependent('across types', { definitionName: 'doc', permissionName: 'view' }),
    dependent('of a recursive permission', { definitionName: 'folder', permissionName: 'view' }),
    dependent('of nil', { definitionName: 'doc', permissionName: 'nothing' }, 'OK'),
    dependent('of a relation', { definitionName: 'doc', permissionName: 'owner' }),
    dependent('of an unknown type', { definitionName: 'nope', permissionName: 'view' }),
    dependent('of an unknown permission', { definitionName: 'doc', permissionName: 'nope' }, UNKNOWN_RELATION),
  ]
}

export const SCHEMA_STEPS = [
  step('read no schema', call('ReadSchema'), 'NOT_FOUND'),
  step('reflect no schema', ask('ReflectSchema')),
  step('check with no schema', check('doc:plan#view@user:ana'), UNKNOWN_DEFINITION),
  step('export with no schema', ask('ExportBulkRelationships'), 'OK'),
  step('empty schema', writeSchema('')),
  refused('no closing brace', 'definition user {', PARSE_ERROR),
  refused('an unknown keyword', 'definition user {}\n\nthing doc {}', PARSE_ERROR),
  refused('a missing operand', docWith('relation owner: user', 'permission edit = owner +'), PARSE_ERROR),
  refused('a missing colon', docWith('relation owner user'), PARSE_ERROR),
  refused('a short name', 'definition a {}'),
  refused('a relation in capitals', docWith('relation Owner: user')),
  refused('a repeated definition', 'definition user {}\ndefinition user {}'),
  refused('a repeated relation', docWith('relation owner: user', 'relation owner: user')),
  refused('a repeated subject type', docWith('relation owner: user | user'), TYPE_ERROR),
  refused('an unknown subject type', docWith('relation owner: nobody')),
  refused('an unknown subject relation', docWith('relation owner: user#friend')),
  refused('an unknown relation', docWith('permission edit = owner')),
  refused('an unknown caveat', docWith('relation owner: user with nope')),
  refused(
    'a permission left of an arrow',
    docWith('relation owner: doc', 'permission edit = owner', 'permission view = edit->edit'),
    TYPE_ERROR,
  ),
  refused('a wildcard left of an arrow', docWith('relation owner: doc:*', 'permission view = owner->view'), TYPE_ERROR),
  refused(
    'a wildcard behind a subject set',
    `${docWith('relation viewer: group#anyone')}\ndefinition group {\n  relation anyone: user:*\n}`,
    TYPE_ERROR,
  ),
  refused('a cycle of aliases', docWith('permission one = two', 'permission two = one')),
  refused('expiration not switched on', docWith('relation owner: user with expiration')),
  refused('an unknown feature', 'use magic\ndefinition user {}'),
  refused('bad CEL', 'caveat broken(level int) {\n  level >\n}'),
  refused('an unknown CEL variable', 'caveat broken(level int) {\n  level > other\n}'),
  refused('a caveat that is no boolean', 'caveat broken(level int) {\n  level + 1\n}'),
  refused('an unknown parameter type', 'caveat broken(level number) {\n  level > 1\n}'),
  refused('an unused parameter', 'caveat broken(level int, spare int) {\n  level > 1\n}'),
  refused('an import', 'use import\nimport "other.zed"'),
  step(
    'diff a one-line body',
    ask('ExperimentalDiffSchema', { comparisonSchema: 'definition user { relation boss: user }' }),
  ),
  ...Object.entries({
    'two semicolons': 'definition user {};;',
    'a byte-order mark': '\ufeffdefinition user {}',
    'a keyword as a parameter': 'caveat named(relation int) {\n  relation > 1\n}',
  }).map(([name, comparisonSchema]) => step(`diff ${name}`, ask('ExperimentalDiffSchema', { comparisonSchema }))),
  step(
    'a prefixed name in an annotation',
    writeSchema(
      `use typechecking\n${docWith('relation owner: org/user', 'permission edit: org/user = owner')}\ndefinition org/user {}`,
    ),
    'OK',
  ),
  step(
    'annotated schema',
    writeSchema(`use typechecking\n${docWith('relation owner: user', 'permission edit: user = owner')}`),
    'OK',
  ),
  step('read the annotated schema', call('ReadSchema')),
  step('schema', writeSchema(SCHEMA), 'OK'),
  step('same schema again', writeSchema(SCHEMA), 'OK'),
  step('read the schema', call('ReadSchema'), 'OK'),
  step('seed', write(RELATIONSHIPS), 'OK'),
  ...reflection(''),
  ...reflection('Experimental'),
  refused('a used definition removed', EDITS.definitionRemoved),
  refused('a used relation removed', edited('relation team: group | group:*', '')),
  refused('a used subject type removed', EDITS.relationSubjectTypeRemoved),
  refused('a used caveat removed', EDITS.caveatRemoved),
  refused('a parameter removed', EDITS.caveatParameterRemoved),
  refused('a parameter of another type', EDITS.caveatParameterTypeChanged),
]
