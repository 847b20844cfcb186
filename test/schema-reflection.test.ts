import { describe, expect, test } from 'vitest'
import { connect, exactly, failure } from './support/client.js'
import { serve } from './support/clove.js'

const SCHEMA = `
/** A person */
definition user {}
caveat on_site(floor int, floors list<int>) { floor in floors }
definition team { relation member: user | team#member }
definition folder {
  relation reader: team#member
  permission read = reader
}
definition page {
  // Where it is filed
  relation parent: folder
  relation author: user with on_site
  relation guest: user:*
  permission edit = author
  permission view = edit + guest + parent->read
}`

const namesOf = (references) => references.map((each) => `${each.definitionName}#${each.relationName}`)

describe.each(['', 'Experimental'])('the methods with the prefix "%s"', (prefix) => {
  async function start() {
    const client = connect((await serve(['--datastore-engine', 'memory'])).endpoint)
    const { writtenAt } = await client.call('WriteSchema', { schema: SCHEMA })
    return { client, writtenAt, call: (name, request?) => client.call(prefix + name, request) }
  }

  test('reflect the schema at a revision, whole or filtered', async () => {
    const { client, call, writtenAt } = await start()
    const { definitions, caveats, readAt } = await call('ReflectSchema')
    expect(readAt).toEqual(writtenAt)
    expect(definitions.map(({ name }) => name)).toEqual(['folder', 'page', 'team', 'user'])
    expect(definitions[3].comment).toBe('/** A person */')
    expect(definitions[0].relations[0].subjectTypes[0].typeref.optionalRelationName).toBe('member')
    expect(definitions[1]).toMatchObject({
      relations: [
        { name: 'parent', comment: '// Where it is filed', parentDefinitionName: 'page' },
        { subjectTypes: [{ optionalCaveatName: 'on_site', typeref: { isTerminalSubject: true } }] },
        { subjectTypes: [{ subjectDefinitionName: 'user', typeref: { isPublicWildcard: true } }] },
      ],
      permissions: [{ name: 'edit' }, { name: 'view' }],
    })
    expect(caveats).toMatchObject([
      { expression: 'floor in floors', parameters: [{ type: 'int' }, { name: 'floors', type: 'list<int>' }] },
    ])

    const filtered = async (...optionalFilters) => {
      const reply = await call('ReflectSchema', { optionalFilters })
      return [...reply.definitions.flatMap((each) => [each, ...each.relations, ...each.permissions]), ...reply.caveats]
        .map(({ name }) => name)
        .join(' ')
    }
    const page = { optionalDefinitionNameFilter: 'pa' }
    expect(await filtered({ optionalDefinitionNameFilter: 'f' })).toBe('folder reader read')
    const guest = { ...page, optionalRelationNameFilter: 'g' }
    const view = { ...page, optionalPermissionNameFilter: 'v' }
    expect(await filtered(guest)).toBe('page guest edit view')
    expect(await filtered(view, { optionalCaveatNameFilter: 'on' })).toBe('page parent author guest view on_site')
    expect(await filtered(guest, view)).toBe('page guest view')
    expect(await filtered(guest, page)).toBe('page parent author guest edit view')
    expect(await filtered(guest, { optionalDefinitionNameFilter: 'te' })).toBe('page guest edit view team member')
    for (const filter of [
      { ...page, optionalCaveatNameFilter: 'on' },
      { ...page, optionalRelationNameFilter: 'g', optionalPermissionNameFilter: 'v' },
      { optionalRelationNameFilter: 'g' },
    ]) {
      expect((await failure(filtered(filter))).code).toBe('INVALID_ARGUMENT')
    }

    await client.call('WriteSchema', { schema: 'definition user {}' })
    expect((await call('ReflectSchema', { consistency: exactly(writtenAt) })).definitions).toHaveLength(4)
  })

  test('diff the schema against a given text', async () => {
    const { call } = await start()
    const kinds = async (from, to) => {
      const { diffs } = await call('DiffSchema', { comparisonSchema: SCHEMA.replaceAll(from, to) })
      return diffs.map(({ diff }) => diff.oneofKind).join(' ')
    }
    for (const [from, to, expected] of [
      ['  ', '\t', ''],
      ['A person', 'Someone', 'definitionDocCommentChanged'],
      ['filed', 'kept', 'relationDocCommentChanged'],
      ['definition team', 'definition bot {} definition team', 'definitionAdded'],
      ['user:*', 'user', 'relationSubjectTypeRemoved relationSubjectTypeAdded'],
      ['edit = author', 'edit = nil', 'permissionExprChanged'],
      ['edit = author', 'edit = unknown', 'permissionExprChanged'],
      ['user:*', 'unknown', 'relationSubjectTypeRemoved relationSubjectTypeAdded'],
      ['permission edit = author', 'relation edit: user', 'permissionRemoved relationAdded'],
      ['floors', 'levels', 'caveatParameterRemoved caveatParameterAdded caveatExprChanged'],
      ['int', 'uint', 'caveatParameterTypeChanged caveatParameterTypeChanged'],
      [SCHEMA, '/** A person */\ndefinition user {}', `${'definitionRemoved '.repeat(3)}caveatRemoved`],
    ]) {
      expect(await kinds(from, to), to).toBe(expected)
    }
    expect((await failure(kinds('= author', '='))).reason).toBe('ERROR_REASON_SCHEMA_PARSE_ERROR')
  })

  test('list computable permissions and dependent relations', async () => {
    const { call } = await start()
    const fed = async (definitionName, relationName, optionalDefinitionNameFilter?) =>
      namesOf(
        (await call('ComputablePermissions', { definitionName, relationName, optionalDefinitionNameFilter }))
          .permissions,
      )
    expect(await fed('team', 'member')).toEqual(['folder#read', 'folder#reader', 'page#view'])
    expect(await fed('team', 'member', 'pa')).toEqual(['page#view'])
    expect(await fed('page', 'parent')).toEqual(['page#view'])
    expect(await fed('user', '', 'f')).toEqual(['folder#read', 'folder#reader'])
    expect(await fed('page', 'view')).toEqual([])
    expect((await failure(fed('pages', 'view'))).reason).toBe('ERROR_REASON_UNKNOWN_DEFINITION')

    const used = (permissionName) => call('DependentRelations', { definitionName: 'page', permissionName })
    const { relations } = await used('view')
    expect(namesOf(relations).join(' ')).toBe(
      'folder#read folder#reader page#author page#edit page#guest page#parent team#member',
    )
    expect(namesOf(relations.filter(({ isPermission }) => isPermission))).toEqual(['folder#read', 'page#edit'])
    expect(await failure(used('author'))).toMatchObject({
      code: 'INVALID_ARGUMENT',
      metadata: { relationName: 'author' },
    })
    expect((await failure(used('missing'))).code).toBe('FAILED_PRECONDITION')
  })
})
