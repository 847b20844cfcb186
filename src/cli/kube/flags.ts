// The flags of `clove kube-proxy`.

import { listenerFlags } from '../flags/listener.js'
import { flag } from '../flags/table.js'
import { tracingFlags } from '../flags/tracing.js'
import { DURATION_MS, listOf, PATH, SWITCH, TEXT, wholeNumber } from '../flags/types.js'

export const KUBE_FLAGS = {
  'rule-config': flag(PATH, '', 'The rule file'),
  check: flag(SWITCH, 'false', 'Validate the rule file, and exit'),
  'backend-kubeconfig': flag(PATH, '', "The cluster, and the proxy's own credentials"),
  'use-in-cluster-config': flag(SWITCH, 'false', "Use the pod's service account instead"),
  'override-upstream': flag(
    SWITCH,
    'true',
    "In a pod, use KUBERNETES_SERVICE_HOST in place of the kubeconfig's server",
  ),

  datastore: flag(TEXT, 'sqlite:clove-kube.db', 'Where the embedded Clove keeps relationships, without an endpoint'),
  'bootstrap-file': flag(PATH, '', "The embedded Clove's schema, with any first relationships"),
  'spicedb-endpoint': flag(
    TEXT,
    '',
    'As --endpoint; or `embedded://` for memory, or `embedded:///FILE` as --bootstrap-file',
  ),
  'spicedb-token': flag(TEXT, '', 'As --token'),
  'spicedb-ca-path': flag(PATH, '', 'As --certificate-path'),
  'spicedb-insecure': flag(SWITCH, 'false', 'As --insecure'),
  'spicedb-skip-verify-ca': flag(SWITCH, 'false', 'As --no-verify-ca'),
  'workflow-database-path': flag(PATH, 'clove-kube-journal.db', 'The journal of dual writes; empty for memory'),

  'bind-address': flag(TEXT, '', 'The interface to serve on; by default all'),
  'secure-port': flag(wholeNumber(0, 65535), '443', 'The port; 0 for any'),
  'tls-cert-file': flag(PATH, '', 'The PEM certificate chain, reloaded when the file changes'),
  'tls-private-key-file': flag(PATH, '', 'Its PEM private key'),
  'cert-dir': flag(PATH, 'clove-kube-certs', 'Where a self-signed certificate is kept, if none is given'),
  'shutdown-grace-period': flag(DURATION_MS, '5s', 'How long requests get to finish after SIGTERM or SIGINT'),

  'client-ca-file': flag(PATH, '', 'Authorities whose certificates name a user (CN) and groups (O)'),
  'token-auth-file': flag(PATH, '', 'A CSV file of token, user, uid and quoted groups'),
  'oidc-issuer-url': flag(TEXT, '', 'An OIDC issuer, by HTTPS'),
  'oidc-client-id': flag(TEXT, '', 'What its tokens must have in `aud`'),
  'oidc-ca-file': flag(PATH, '', "Certificates to trust for it, in place of the system's"),
  'oidc-username-claim': flag(TEXT, 'sub', "The claim with the user's name"),
  'oidc-username-prefix': flag(
    TEXT,
    '',
    'Put ahead of it; by default `ISSUER#` except for `email`, and `-` for nothing',
  ),
  'oidc-groups-claim': flag(TEXT, '', "The claim with the user's groups"),
  'oidc-groups-prefix': flag(TEXT, '', 'Put ahead of each'),
  'requestheader-client-ca-file': flag(PATH, '', 'The authority of a proxy in front, whose headers name the user'),
  'requestheader-allowed-names': flag(listOf('name'), '', 'The common names that it may have; by default any'),
  'requestheader-username-headers': flag(listOf('header'), 'X-Remote-User', 'Headers with the user'),
  'requestheader-group-headers': flag(listOf('header'), 'X-Remote-Group', 'Headers with groups'),
  'requestheader-extra-headers-prefix': flag(listOf('prefix'), 'X-Remote-Extra-', 'Headers with further values'),

  ...listenerFlags('metrics', 'Prometheus metrics', true, ':9090'),
  ...tracingFlags('clove-kube-proxy'),
}
