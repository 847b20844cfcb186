import { CloveError } from '../../model/errors.js'

/** Their later versions need a newer Node than Clove does. */
const VERSIONS: Readonly<Record<string, string>> = {
  '@kubernetes/client-node': '@1',
  '@nats-io/transport-node': '@3.3',
  '@nats-io/kv': '@3.3',
}

/** Loads an optional peer dependency. If it is not installed, gives the error that says what to install. */
export async function tryPeer<T>(name: string, purpose: string, load: () => Promise<T>): Promise<T | CloveError> {
  try {
    return await load()
  } catch (cause) {
    const { code, message } = cause as NodeJS.ErrnoException
    if (code !== 'ERR_MODULE_NOT_FOUND' || !message.includes(`'${name}'`)) throw cause
    const fault = `${purpose} needs the package \`${name}\`: run \`npm install ${name}${VERSIONS[name] ?? ''}\``
    return new CloveError('unimplemented', fault, {}, { cause })
  }
}

export async function loadPeer<T>(name: string, purpose: string, load: () => Promise<T>): Promise<T> {
  const loaded = await tryPeer(name, purpose, load)
  if (loaded instanceof CloveError) throw loaded
  return loaded
}
