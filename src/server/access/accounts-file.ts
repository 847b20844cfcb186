// Reads and validates the YAML file of roles, service accounts and policies. docs/access.md describes its format. Role
// conditions are compiled here, so that a mistake in one stops the server from starting.

import { v1 } from '@authzed/authzed-node'
import type { MethodInfo } from '@protobuf-ts/runtime-rpc'
import { AssumeRequest, CloveService } from '../../api/messages/clove.js'
import { ExpressionError, tokenize } from '../../cel/index.js'
import { readText } from '../../files/text.js'
import { didYouMean } from '../../model/did-you-mean.js'
import { quote } from '../../model/errors.js'
import { YamlField } from '../../yaml/field.js'
import { YamlFile } from '../../yaml/file.js'
import { Condition } from './condition.js'
import { hashSecret, hashToken } from './tokens.js'

/** A role's right to one method. */
export interface Grant {
  /** `/package.Service/Method` */
  readonly path: string
  readonly condition: Condition | 'always'
}

export interface Token {
  readonly id: string
  /** The SHA-256 of the token's secret, in lower-case hex. */
  readonly hash: string
}

export interface Account {
  readonly id: string
  readonly tokens: readonly Token[]
  readonly grants: Grant[]
}

/** Something that a role can name: a method, or `clove.v1/Assume`. */
interface Grantable {
  readonly name: string
  /** The name as it is written in the file, such as `authzed.v1/CheckPermission`. */
  readonly key: string
  readonly path: string
  readonly requestType: string
}

function toGrantable(prefix: string, { name, service, I }: Pick<MethodInfo, 'name' | 'service' | 'I'>): Grantable {
  return { name, key: `${prefix}/${name}`, path: `/${service.typeName}/${name}`, requestType: I.typeName }
}

const GRANTABLE: ReadonlyMap<string, Grantable> = new Map(
  [
    ...[v1.PermissionsService, v1.SchemaService, v1.WatchService, v1.ExperimentalService]
      .flatMap(({ methods }) => methods)
      .map((info: MethodInfo) => toGrantable('authzed.v1', info)),
    ...[...CloveService.methods, { name: 'Assume', service: CloveService, I: AssumeRequest }].map((info) =>
      toGrantable('clove.v1', info),
    ),
  ].map((each: Grantable) => [each.name, each]),
)
const PRESHARED_KEY_ACCOUNT = 'preshared-key'
const MISSING_CONDITION_HINT = 'write `""` to allow every request, or remove the method to allow none'

/** The file's entries of one kind, by id. A duplicate or unknown id is an error at its position in the file. */
class IdMap<T> {
  readonly all = new Map<string, T>()

  constructor(private readonly kind: string) {}

  add(field: YamlField, create: (id: string) => T): void {
    const id = readId(field)
    if (this.all.has(id)) throw field.error(`there is already a ${this.kind} ${quote(id)}`)
    this.all.set(id, create(id))
  }

  find(field: YamlField): T {
    const id = readId(field)
    const found = this.all.get(id)
    if (found === undefined) throw field.error(`unknown ${this.kind} ${quote(id)}${didYouMean(id, this.all.keys())}`)
    return found
  }
}

function readId(field: YamlField): string {
  const id = field.text()
  if (id.trim() === '') throw field.error('an id cannot be empty')
  if (hashToken(id)) throw field.error('this is a token, and an id is shown in logs; choose a name')
  return id
}

function readMethod(key: string, field: YamlField): Grantable {
  const name = key.slice(key.lastIndexOf('/') + 1)
  const found = GRANTABLE.get(name)
  if (found?.key === key.replace(/^authzed\.api\//, 'authzed.v1/')) return found
  const hint = found
    ? `; write ${quote(found.key)}`
    : didYouMean(name, GRANTABLE.keys()) || '; a method is written like `authzed.v1/CheckPermission`'
  throw field.error(`unknown method ${quote(key)}${hint}`)
}

function hasLineComment(source: string): boolean {
  const tokens = tokenize(source)
  const gaps = [0, ...tokens.map(({ end }) => end)].map((start, at) => source.slice(start, tokens[at]?.start))
  return gaps.some((gap: string) => gap.includes('//'))
}

function readCondition(field: YamlField, info: Grantable): Grant['condition'] {
  if (field.isEmptyQuotes) return 'always'
  const source = field.isNull ? '' : field.text()
  if (source.trim() === '')
    throw field.error(`the condition of ${quote(info.name)} is missing; ${MISSING_CONDITION_HINT}`)
  try {
    if (field.isFolded && hasLineComment(source)) {
      throw field.error('YAML joins these lines, so a `//` comment would hide those after it; start the value with `|`')
    }
    return new Condition(source, info.requestType)
  } catch (error) {
    if (!(error instanceof ExpressionError)) throw error
    throw field.error(`in the condition of ${quote(info.name)}: ${error.message}`)
  }
}

function readGrants(permission: YamlField): Grant[] {
  const seen = new Set<Grantable>()
  return permission
    .entries((key: string) => `the condition of ${quote(key)}`)
    .map(([key, field]): Grant => {
      const info = readMethod(key, field)
      if (seen.has(info)) throw field.error(`this role names ${quote(info.name)} twice`)
      seen.add(info)
      return { path: info.path, condition: readCondition(field, info) }
    })
}

/** No error message quotes the value, because it may be a token that was pasted by mistake. */
function readHash(field: YamlField, seenHashes: Set<string>): string {
  const hash = field.text().toLowerCase()
  if (hashToken(hash)) throw field.error('this is a token, not its hash; `clove token mint` prints both')
  if (!/^[\da-f]{64}$/.test(hash)) throw field.error('a hash is the 64 hex digits of a SHA-256')
  if (hash === hashSecret('') || hash === hashSecret('\n')) throw field.error('this is the hash of an empty secret')
  if (seenHashes.has(hash)) throw field.error('another token has the same hash')
  seenHashes.add(hash)
  return hash
}

function readTokens(list: YamlField | undefined, hashes: Set<string>): Token[] {
  const tokens = new IdMap<Token>('token')
  for (const item of list?.items('a token') ?? []) {
    const token = item.record(['id', 'hash'], [])
    tokens.add(token.id, (id: string) => ({ id, hash: readHash(token.hash, hashes) }))
  }
  return [...tokens.all.values()]
}

/** Returns each service account with the grants of all its roles. Throws a CloveError at the first problem. */
export function readAccountsFile(path: string): Account[] {
  const file = new YamlFile(path, readText(path))
  const isSecret = (key: string): boolean => hashToken(key) !== undefined
  const top = YamlField.root(file, 'the file', { isSecret }).record([], ['role', 'service_account', 'policy'])

  const roles = new IdMap<Grant[]>('role')
  for (const item of top.role?.items('a role') ?? []) {
    const role = item.record(['id', 'permission'], [])
    roles.add(role.id, () => readGrants(role.permission))
  }

  const accounts = new IdMap<Account>('service account')
  const hashes = new Set<string>()
  for (const item of top.service_account?.items('a service account') ?? []) {
    const account = item.record(['id'], ['token'])
    if (account.id.text() === PRESHARED_KEY_ACCOUNT)
      throw account.id.error('logs give this name to the holders of preshared keys')
    accounts.add(account.id, (id: string) => ({ id, tokens: readTokens(account.token, hashes), grants: [] }))
  }

  const policies = new IdMap<true>('policy')
  for (const item of top.policy?.items('a policy') ?? []) {
    const policy = item.record(['id', 'principal_id', 'principal_type', 'roles'], [])
    policies.add(policy.id, () => true)
    if (policy.principal_type.text() !== 'service_account') {
      throw policy.principal_type.error('`principal_type` must be `service_account`')
    }
    const { grants } = accounts.find(policy.principal_id)
    for (const role of policy.roles.items('a role of a policy')) {
      grants.push(...roles.find(role).filter((grant: Grant) => !grants.includes(grant)))
    }
  }
  return [...accounts.all.values()]
}
