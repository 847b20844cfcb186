// The flags of the `clove policy` commands.

import { flag } from '../flags/table.js'
import { ADDRESS, DURATION_MS, listOf, PATH, SWITCH, TEXT } from '../flags/types.js'

export const POLICY_FLAGS = {
  policy: flag(listOf('path'), '', 'Policy files or directories, if none follow the command'),
  namespace: flag(TEXT, 'infratographer', 'The prefix of every type; empty for none'),
  'inherit-all-actions': flag(SWITCH, 'false', 'For types that leave out `inheritallactions`, as older files do'),
  config: flag(PATH, '', "A settings file in permissions-api's form"),
}

export const DIAGRAM_FLAGS = { ...POLICY_FLAGS, markdown: flag(SWITCH, 'false', 'Put the diagram in a fenced block') }

export const APPLY_FLAGS = {
  ...POLICY_FLAGS,
  datastore: flag(TEXT, '', 'Write to `sqlite:PATH` or `postgres://…`, in place of a server'),
}

export const SCHEMA_FLAGS = {
  ...APPLY_FLAGS,
  'dry-run': flag(SWITCH, 'false', 'As `compile`'),
  mermaid: flag(SWITCH, 'false', 'As `diagram`'),
  'mermaid-markdown': flag(SWITCH, 'false', 'As `diagram --markdown`'),
}

export const SERVICE_FLAGS = {
  ...POLICY_FLAGS,
  datastore: flag(TEXT, 'sqlite:clove-policy.db', 'Where the embedded Clove keeps relationships, without --endpoint'),
  'nats-url': flag(TEXT, '', 'NATS, for the worker and the token cache'),
  'nats-token': flag(TEXT, '', 'Its token'),
  'nats-creds-file': flag(PATH, '', 'Its credentials file, read again for each connection'),
  'nats-ca-file': flag(PATH, '', "PEM certificates to trust for it in place of the system's; makes TLS mandatory"),
  'token-bucket': flag(TEXT, 'clove-zedtokens', 'The NATS KV bucket of the token cache'),
  'token-bucket-timeout': flag(DURATION_MS, '500ms', 'How long to wait for it, before going on without the cache'),
}

const RECORDS = flag(
  TEXT,
  '',
  'Where role names are kept; by default beside an embedded datastore, or else in sqlite:clove-policy-records.db',
)

export const WORKER_FLAGS = {
  ...SERVICE_FLAGS,
  listen: flag(ADDRESS, ':7602', 'Where to serve HTTP'),
  'tls-cert-path': flag(PATH, '', 'Its PEM certificate chain, reloaded when the file changes'),
  'tls-key-path': flag(PATH, '', 'Its PEM private key'),
  'shutdown-grace-period': flag(DURATION_MS, '5s', 'How long requests get to finish after SIGTERM or SIGINT'),
  topics: flag(listOf('topic'), '', 'What follows `auth.relationships.`; by default `*.TYPE` for each type'),
  'nats-subscribe-prefix': flag(TEXT, '', 'What goes ahead of `auth.relationships.`'),
  'nats-queue-group': flag(TEXT, '', 'Workers with the same name share the requests'),
}

export const SERVE_POLICY_FLAGS = {
  ...WORKER_FLAGS,
  records: RECORDS,
  'oidc-issuer': flag(TEXT, '', 'The URL that tokens must have as `iss`, and where their keys are discovered'),
  'oidc-audience': flag(TEXT, '', 'What tokens must have in `aud`'),
  worker: flag(SWITCH, 'false', 'Also run the NATS worker in this process'),
}

export const CREATE_ROLE_FLAGS = {
  ...SERVICE_FLAGS,
  records: RECORDS,
  subject: flag(TEXT, '', 'The id of who gets the role'),
  resource: flag(TEXT, '', 'The id of the resource that owns it'),
  name: flag(TEXT, '', "The role's name"),
  actions: flag(listOf('action'), '', 'What it grants'),
}
