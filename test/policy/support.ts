// Support for the policy tests: sets up the example policy with an administrator, and starts the roles API on it.

import { resolve } from 'node:path'
import { expect } from 'vitest'
import { open } from '../../src/client/index.js'
import { buildPolicy } from '../../src/integrations/policy/compiler/build.js'
import { readPolicyFiles } from '../../src/integrations/policy/compiler/files.js'
import { ANY_PORT, run, start } from '../support/clove.js'
import { startIssuer } from '../support/issuer.js'
import { tempFolder } from '../support/temp.js'

export const POLICY = resolve('examples/policy.yaml')
/** The example policy without a namespace, for tests that run in one process. */
export const policyWithoutNamespace = () => buildPolicy(readPolicyFiles([POLICY]), { namespace: '' }, () => {})
const verbs = (kind, last) => ['create', 'get', 'list', 'update', last].map((verb) => `${kind}_${verb}`)
export const ADMIN_ACTIONS = [...verbs('role', 'delete'), ...verbs('iam_rolebinding', 'delete')]
export const READER = { name: 'reader', actions: ['project_view'] }
export const namespaced = (text) => text.replace(/\b(?=[a-z_]+:)/g, 'infratographer/')

const TIME = expect.stringMatching(/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z$/)
export const AUDIT_FIELDS = { created_by: 'usr-boss', updated_by: 'usr-boss', created_at: TIME, updated_at: TIME }
export const OK = { status: 200, body: { success: true } }

/** Returns a logger whose `text()` is everything that has been logged. */
export function recordingLogger() {
  const lines = []
  const record = (...parts) => lines.push(JSON.stringify(parts))
  return { debug: record, info: record, warn: record, error: record, text: () => lines.join('\n') }
}

/** Two sibling tenants under a root; the first has a child that owns a project. */
export const WORLD = [
  'tenant:ten-left#parent@tenant:ten-root',
  'tenant:ten-right#parent@tenant:ten-root',
  'tenant:ten-child#parent@tenant:ten-left',
  'project:prj-one#parent@tenant:ten-child',
  'group:grp-crew#member@user:usr-ann',
].map(namespaced)

/** Creates a working folder in which `usr-boss` administers the root tenant. `flags` choose where the data is kept. */
export async function setUpPolicy({
  policy = POLICY,
  world = WORLD,
  actions = ADMIN_ACTIONS,
  flags = [],
  db = undefined,
} = {}) {
  const cwd = tempFolder()
  const role = ['--subject=usr-boss', '--resource=ten-root', '--name=admin', `--actions=${actions}`]
  const createRole = () => run(['policy', 'create-role', policy, ...role, ...flags], { cwd })
  const first = await createRole()
  expect(first).toMatchObject({ code: 0, stderr: '' })
  const writer = db ?? (await open({ datastore: `sqlite:${cwd}/clove-policy.db` }))
  await writer.write({ touch: world })
  if (!db) await writer.close()
  const issuer = await startIssuer()

  async function serve(...more) {
    const oidc = ['--oidc-issuer', issuer.url, '--oidc-audience', 'clove']
    const server = await start(['policy', 'serve', policy, '--listen', ANY_PORT, ...oidc, ...flags, ...more], { cwd })
    async function send(token, line, body?) {
      const [method, path] = line.split(' ')
      const reply = await fetch(`http://${server.addressOf('HTTP')}${path}`, {
        method,
        headers: token ? { authorization: `Bearer ${token}` } : {},
        body: typeof body === 'string' ? body : JSON.stringify(body),
      })
      const text = await reply.text()
      return { status: reply.status, body: text ? JSON.parse(text) : undefined }
    }
    const as = (user) => async (line, body?) => send(await issuer.sign(user), line, body)
    const allows = async (user, action, resource) =>
      (await as(user)(`GET /api/v1/allow?resource=${resource}&action=${action}`)).status
    return { ...server, send, as, boss: as('usr-boss'), allows }
  }
  return { cwd, issuer, serve, createRole, first: JSON.parse(first.stdout) }
}
