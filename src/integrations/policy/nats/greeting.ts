// Probes NATS servers by reading the `INFO` line that each sends when a client connects.
//
// The probe runs before the client library connects, for two reasons. The library accepts TLS options only by making
// TLS mandatory, so we must know whether the server offers it. And the library never closes its socket to a server that
// stays silent.

import { connect } from 'node:net'
import { isJsonObject } from '../../../model/json.js'

const DEFAULT_PORT = 4222
const MAX_GREETING_CHARACTERS = 64 * 1024

function readFirstLine(host: string, signal: AbortSignal): Promise<string> {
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

function greetingOffersTls(greeting: string): boolean {
  let info: unknown
  try {
    info = JSON.parse(/^INFO\s(.*)/is.exec(greeting)?.[1] ?? '')
  } catch {
    // Reported below.
  }
  if (!isJsonObject(info)) throw new Error('what listens there is not a NATS server')
  return info.tls_required === true || info.tls_available === true
}

/** Waits for the first server to send its greeting, and returns whether that server offers TLS. It sends nothing. */
export async function awaitGreeting(hosts: readonly string[], timeoutMs: number): Promise<{ offersTls: boolean }> {
  const controller = new AbortController()
  const timer = setTimeout(() => controller.abort(), timeoutMs)
  try {
    return {
      offersTls: await Promise.any(hosts.map((host) => readFirstLine(host, controller.signal).then(greetingOffersTls))),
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
