import { expect, test } from 'vitest'
import { open } from '../../src/client/index.js'
import { openRecords } from '../../src/integrations/policy/records/open.js'
import { RoleBindings } from '../../src/integrations/policy/roles/bindings.js'
import { RoleRepository } from '../../src/integrations/policy/roles/repository.js'
import { roleActions } from '../../src/integrations/policy/roles/roles.js'
import { V2Roles } from '../../src/integrations/policy/roles/v2-roles.js'
import { serviceOf } from '../../src/integrations/policy/service.js'
import { createLogger } from '../../src/server/logger.js'
import { closedAtEnd } from '../library/clients.js'
import { all } from '../support/engine.js'
import { times } from '../support/seeded.js'
import { policyWithoutNamespace } from './support.js'

const policy = policyWithoutNamespace()
const logger = createLogger('error', 'json')

function apiOn(db, records) {
  const repository = new RoleRepository(serviceOf(policy, db, undefined, logger), records)
  const [boss, tenant] = ['usr-boss', 'ten-root'].map((id) => repository.catalog.parseId(id))
  // More subjects than fit in one write.
  const users = times(1100, (n) => repository.catalog.parseId(`usr-${n}`))
  return { roles: new V2Roles(repository), bindings: new RoleBindings(repository), boss, tenant, users }
}

test('after a crash at any write, the API shows all access that exists, and can revoke it', async () => {
  let finished = false
  let crashAt = 0
  for (; !finished; crashAt++) {
    const [db, records] = [closedAtEnd(await open()), closedAtEnd(await openRecords('memory'))]
    await db.writeSchema(policy.schema)
    let writes = 0
    const crashing = (target, ...names) =>
      Object.assign(
        Object.create(target),
        Object.fromEntries(
          names.map((name) => [
            name,
            (...args) => (writes++ < crashAt ? target[name](...args) : Promise.reject('crash')),
          ]),
        ),
      )
    try {
      const { roles, bindings, boss, tenant, users } = apiOn(crashing(db, 'write'), crashing(records, 'save', 'remove'))
      const role = await roles.create(boss, tenant, { name: 'reader' }, ['project_edit'])
      const binding = await bindings.create(boss, tenant, role.entity, users)
      await roles.update(boss, role, 'viewer', ['project_view'])
      await bindings.replaceSubjects(boss, binding, [boss, ...users.slice(50)])
      await bindings.delete(binding)
      await roles.delete(role)
      finished = true
    } catch (error) {
      expect(error).toBe('crash')
    }

    const { roles, bindings, boss, tenant } = apiOn(db, records)
    const [shownRoles, shownBindings] = [await roles.list(tenant), await bindings.list(tenant)]
    const holders = async (action) =>
      (await all(db.lookupSubjects(tenant.ref, action, 'user'))).map(({ id }) => `user:${id}`)
    for (const action of ['project_view', 'project_edit']) {
      const shown = shownRoles.flatMap(roleActions).includes(action)
        ? shownBindings.flatMap(({ subjects }) => subjects)
        : []
      expect(await holders(action)).toEqual(shown.map(({ subject }) => subject).sort())
    }
    for (const binding of shownBindings) await bindings.delete(binding)
    for (const role of shownRoles) await roles.delete(role)
    expect([await holders('project_view'), await holders('project_edit')]).toEqual([[], []])
    await roles.create(boss, tenant, { name: 'reader' }, [])
  }
  expect(crashAt).toBeGreaterThan(14)
})
