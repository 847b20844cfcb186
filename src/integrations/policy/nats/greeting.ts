import { connect } from 'node:net'
import { isJsonObject } from '../../../model/json.js'

const DEFAULT_PORT = 4222
const MAX_GREETING_CHARACTERS = 64 * 1024

function firstLineFrom(host: string, signal: AbortSignal): Promise<string> {
  const { hostname, port } = new URL(`nats://${host}`)
  return new Promise((resolve, reject) => {
    let text = ''
    connect({ host: hostname.replace(/^\[|\]$/g, ''), port: Number(port || DEFAULT_PORT), signal })
      .setEncoding('utf8')
      .on('data', (chunk) => {
        text += chunk
        if (text.includes('\n') || text.length > MAX_GREETING_CHARACTERS) resolve(text.split('\n')[0])
      })
      .on('error', (error: NodeJS.ErrnoException) =>
        reject(error.code === 'ECONNREFUSED' ? new Error('connection refused') : error),
      )
      .on('end', () => reject(new Error('it closed the connection')))
  })
}

function offersTlsIn(greeting: string): boolean {
  let info: unknown
  try {
    info = JSON.parse(/^INFO\s(.*)/is.exec(greeting)?.[1] ?? '')
  } catch {
    // Reported below.
  }
  if (!isJsonObject(info)) throw new Error('what listens there is not a NATS server')
  return info.tls_required === true || info.tls_available === true
}

/**
 * Waits for one of the servers to send its greeting, and says whether that offers TLS. It sends nothing.
 *
 * This comes before the client library's own attempt for two reasons. The library takes TLS options only if TLS is
 * mandatory, and it never closes its socket to a server that stays silent.
 */
export async function awaitGreeting(hosts: readonly string[], timeoutMs: number): Promise<{ offersTls: boolean }> {
  const controller = new AbortController()
  const timer = setTimeout(() => controller.abort(), timeoutMs)
  try {
    return {
      offersTls: await Promise.any(hosts.map((host) => firstLineFrom(host, controller.signal).then(offersTlsIn))),
    }
  } catch (error) {
    throw controller.signal.aborted
      ? new Error(`it gave no answer for ${timeoutMs} ms`)
      : (error as AggregateError).errors[0]
  } finally {
    clearTimeout(timer)
    controller.abort()
  }
}
