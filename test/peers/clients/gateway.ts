// Makes the calls of `runner.ts` through a server's HTTP gateway. It uses `node:http`, as `fetch` cannot be given a CA.
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import http from 'node:http'
import https from 'node:https'
import { createInterface } from 'node:readline'

export const ROUTES = {
  CheckPermission: 'permissions/check',
  CheckBulkPermissions: 'permissions/checkbulk',
  ExpandPermissionTree: 'permissions/expand',
  LookupResources: 'permissions/resources',
  LookupSubjects: 'permissions/subjects',
  ReadRelationships: 'relationships/read',
  WriteRelationships: 'relationships/write',
  DeleteRelationships: 'relationships/delete',
  ImportBulkRelationships: 'relationships/importbulk',
  ExportBulkRelationships: 'relationships/exportbulk',
  ReadSchema: 'schema/read',
  WriteSchema: 'schema/write',
  ReflectSchema: 'schema/reflectschema',
  DiffSchema: 'schema/diffschema',
  ComputablePermissions: 'schema/permissions/computable',
  DependentRelations: 'schema/permissions/dependent',
  Watch: 'watch',
  BulkImportRelationships: 'experimental/relationships/bulkimport',
  BulkExportRelationships: 'experimental/relationships/bulkexport',
  BulkCheckPermission: 'experimental/permissions/bulkcheckpermission',
  ExperimentalReflectSchema: 'experimental/reflectschema',
  ExperimentalDiffSchema: 'experimental/diffschema',
  ExperimentalComputablePermissions: 'experimental/permissions/computable',
  ExperimentalDependentRelations: 'experimental/permissions/dependent',
  ExperimentalRegisterRelationshipCounter: 'experimental/registerrelationshipcounter',
  ExperimentalCountRelationships: 'experimental/countrelationships',
  ExperimentalUnregisterRelationshipCounter: 'experimental/unregisterrelationshipcounter',
}

/** A gateway passes the API's own headers on only if they have this prefix. */
const forwarded = (name) => (name.startsWith('io.spicedb.') ? `grpc-metadata-${name}` : name)

/** The result also has `http`: the status, the content type, and what wraps each line of the body. */
export async function callGateway({ target, method, requests, body, headers, timeoutMs, cancelOn }) {
  const [transport, scheme] = target.certPath ? [https, 'https'] : [http, 'http']
  const request = transport.request(`${scheme}://${target.endpoint}/v1/${ROUTES[method]}`, {
    method: 'POST',
    ca: target.certPath && readFileSync(target.certPath),
    headers: {
      'content-type': 'application/json',
      'grpc-timeout': `${timeoutMs}m`,
      ...(target.key && { authorization: `Bearer ${target.key}` }),
      ...Object.fromEntries(Object.entries(headers).map(([name, value]) => [forwarded(name), value])),
    },
  })
  request.end(body ?? requests.map((message) => JSON.stringify(message)).join('\n'))
  const [response] = await once(request, 'response')
  const result = {
    http: { status: response.statusCode, contentType: response.headers['content-type'] },
    messages: [],
  }
  for await (const line of createInterface(response)) {
    const json = JSON.parse(line)
    const wrapper = ['result', 'error'].find((name) => name in json)
    if (wrapper === 'error' || 'code' in json) {
      result.http.errorIn = wrapper ?? 'body'
      result.status = json.error ?? json
      continue
    }
    result.http.messagesIn = wrapper ?? 'body'
    result.messages.push(json.result ?? json)
    if (cancelOn !== undefined && JSON.stringify(json).includes(cancelOn)) {
      response.on('error', () => {}).destroy()
      return { ...result, cancelled: true }
    }
  }
  return result
}
