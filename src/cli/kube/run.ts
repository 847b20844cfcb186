// `clove kube-proxy`: reads the rule file, turns the flags into options for `serveProxy`, and serves until a signal
// comes.

import { readText } from '../../files/text.js'
import { parseRules, type Rule } from '../../integrations/kube/rules/rule-file.js'
import type { AuthenticationOptions } from '../../integrations/kube/standalone/authenticators.js'
import { type ServeProxyOptions, serveProxy } from '../../integrations/kube/standalone/serve.js'
import { invalidArgumentError } from '../../model/errors.js'
import { ListenerGroup } from '../../server/net/listener-group.js'
import { createMetricsListener } from '../../server/telemetry/metrics-listener.js'
import type { Invocation } from '../command/client-command.js'
import { runUntilSignal } from '../command/signals.js'
import { isEmbedded, openDatabase } from '../connection/database.js'
import { listenerFromFlags } from '../flags/listener.js'
import { tracingFromFlags } from '../flags/tracing.js'
import { print } from '../terminal/output.js'
import type { KUBE_FLAGS } from './flags.js'

type KubeInvocation = Invocation<typeof KUBE_FLAGS>

export async function runKubeProxy(invocation: KubeInvocation): Promise<void> {
  const { flags, logger } = invocation
  const path = flags.values['rule-config']
  if (!path) throw invalidArgumentError('--rule-config is needed')
  const rules = parseRules(path, readText(path), (warning) => logger.warn(warning))
  if (flags.values.check) return print(`Valid rules: ${rules.length}.`)
  const running = new ListenerGroup(logger)
  await running.startOrClose(async () => {
    const registry = await serveProxy(running, optionsFromFlags(invocation, rules))
    await running.add('metrics', listenerFromFlags('metrics', flags), (pair) => createMetricsListener(registry, pair))
  })
  await runUntilSignal(running, { graceMs: flags.values['shutdown-grace-period'] }, logger)
}

function optionsFromFlags(invocation: KubeInvocation, rules: readonly Rule[]): ServeProxyOptions {
  const { flags, logger } = invocation
  const { values, given } = flags
  const { 'backend-kubeconfig': kubeconfig, 'bootstrap-file': bootstrapPath } = values
  if (!kubeconfig !== values['use-in-cluster-config'])
    throw invalidArgumentError('give one of --backend-kubeconfig and --use-in-cluster-config')
  const embedded = isEmbedded(invocation)
  if (bootstrapPath && !embedded)
    throw invalidArgumentError(
      '--bootstrap-file is for an embedded Clove; a server gets its schema from `clove schema write`',
    )
  // A database in memory is lost on exit, so by default its journal is kept in memory too.
  const isEphemeral = embedded && values.datastore === 'memory' && !given.has('workflow-database-path')
  return {
    rules,
    authentication: authenticationFromFlags(invocation),
    kubeconfigPath: kubeconfig || undefined,
    overrideUpstream: values['override-upstream'],
    address: { host: values['bind-address'] || undefined, port: values['secure-port'] },
    certificate: {
      certPath: values['tls-cert-file'],
      keyPath: values['tls-private-key-file'],
      folder: values['cert-dir'],
    },
    openDatabase: () => openDatabase(invocation),
    isEmbedded: embedded,
    bootstrapPath,
    journalPath: (!isEphemeral && values['workflow-database-path']) || undefined,
    tracing: tracingFromFlags(flags),
    logger,
  }
}

function authenticationFromFlags({ flags: { values } }: KubeInvocation): AuthenticationOptions {
  return {
    clientCaPath: values['client-ca-file'],
    tokenFilePath: values['token-auth-file'],
    frontProxy: {
      caPath: values['requestheader-client-ca-file'],
      allowedNames: values['requestheader-allowed-names'],
      usernameHeaders: values['requestheader-username-headers'],
      groupHeaders: values['requestheader-group-headers'],
      extraPrefixes: values['requestheader-extra-headers-prefix'],
    },
    oidc: {
      issuer: values['oidc-issuer-url'],
      audience: values['oidc-client-id'],
      caPath: values['oidc-ca-file'],
      usernameClaim: values['oidc-username-claim'],
      usernamePrefix: values['oidc-username-prefix'],
      groupsClaim: values['oidc-groups-claim'],
      groupsPrefix: values['oidc-groups-prefix'],
    },
  }
}
