// Errors in a kubeconfig. Authentication itself is tested against a real cluster, in test/services/kube.

import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { readKubeconfig } from '../../src/integrations/kube/credentials/kubeconfig.js'
import { tempFolder } from '../support/temp.js'

const kubeconfigText = (user) => `apiVersion: v1
clusters:
- { name: it, cluster: { server: "https://127.0.0.1:1", certificate-authority: "" } }
contexts:
- { name: it, context: { cluster: it, user: it, namespace: default } }
current-context: it
preferences: {}
users:
- { name: it, user: ${user} }
`

async function readCredentials(content) {
  const path = join(tempFolder(), 'config')
  writeFileSync(path, content)
  return (await readKubeconfig(path)).credentials.get()
}

test('a password, in a file as Windows saves it', async () => {
  const text = `\ufeff${kubeconfigText('{ username: ann, password: 1234 }').replaceAll('\n', '\r\n')}`
  expect(await readCredentials(Buffer.from(text, 'utf16le'))).toEqual({ authorization: `Basic ${btoa('ann:1234')}` })
})

test.each([
  [kubeconfigText('{ tokenFile: none }'), /none.*no such file/],
  [kubeconfigText('{ client-key-data: secret }'), /both `client-certificate` and `client-key`/],
  [
    kubeconfigText('{ auth-provider: { name: other, config: { a: secret } } }'),
    /line 9.*unknown auth provider `other`/,
  ],
  [kubeconfigText('{ auth-provider: { name: oidc, config: { id-token: secret } } }'), /line 9.*not a JWT/],
  [kubeconfigText('{ exec: { command: x, interactiveMode: Always } }'), /line 9.*needs a terminal/],
  [
    kubeconfigText('{ exec: { command: no-such-plugin, installHint: "Get it." } }'),
    /no-such-plugin is not installed: Get it\./,
  ],
  [
    kubeconfigText(JSON.stringify({ exec: { command: process.execPath, args: ['-p', '"secret"'] } })),
    /printed no ExecCredential/,
  ],
  [
    kubeconfigText('{ token: secret }').replace('current-context: it', 'current-context: other'),
    /line 6.*no context named `other`/,
  ],
  [kubeconfigText('{ token: secret }').replace('https', 'http'), /line 3.*needs `insecure-skip-tls-verify: true`/],
  [kubeconfigText('{ token: secret }').replace('authority: ""', 'authority-data: AAAA'), /line 3.*no PEM certificate/],
  [kubeconfigText('{ token: "secret }'), /line \d/],
])('an error names its cause, and quotes no secret: %#', async (text, cause) => {
  const { message } = await readCredentials(text).catch((error) => error)
  expect([message, message.includes('secret')]).toEqual([expect.stringMatching(cause), false])
})
