// Loads optional peer dependencies, such as mysql2 and the NATS client. If one is not installed, the error tells the
// user what to install.

import { CloveError } from '../../model/errors.js'

/** The versions to recommend. Later versions of these packages need a newer Node than Clove does. */
const PINNED_VERSIONS: Readonly<Record<string, string>> = {
  '@kubernetes/client-node': '@1',
  '@nats-io/transport-node': '@3.3',
  '@nats-io/kv': '@3.3',
}

/** Returns the module, or returns an error if the package is not installed. Any other failure is thrown. */
export async function tryLoadPeerDependency<T>(
  name: string,
  purpose: string,
  load: () => Promise<T>,
): Promise<T | CloveError> {
  try {
    return await load()
  } catch (cause) {
    const { code, message } = cause as NodeJS.ErrnoException
    if (code !== 'ERR_MODULE_NOT_FOUND' || !message.includes(`'${name}'`)) throw cause
    const advice = `${purpose} needs the package \`${name}\`: run \`npm install ${name}${PINNED_VERSIONS[name] ?? ''}\``
    return new CloveError('unimplemented', advice, {}, { cause })
  }
}

export async function loadPeerDependency<T>(name: string, purpose: string, load: () => Promise<T>): Promise<T> {
  const loaded = await tryLoadPeerDependency(name, purpose, load)
  if (loaded instanceof CloveError) throw loaded
  return loaded
}
