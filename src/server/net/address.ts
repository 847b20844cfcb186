// Parses and formats `host:port` addresses, and defines `Listener`, the interface of everything that serves on one.

import { type AddressInfo, isIPv4 } from 'node:net'
import { CloveError, messageOf, quote } from '../../model/errors.js'

/** An address without a host means every interface. Port 0 means any free port. */
export interface Address {
  readonly host?: string
  readonly port: number
}

export function parseAddress(text: string): Address {
  const parts = /^(?:\[([^\]]+)\]|([^:[\]\s]*)):(\d{1,5})$/.exec(text)
  if (parts && Number(parts[3]) <= 65535) return { host: parts[1] ?? (parts[2] || undefined), port: Number(parts[3]) }
  throw new CloveError('invalid_argument', `${quote(text)} is not an address such as \`:50051\` or \`127.0.0.1:50051\``)
}

export function formatAddress({ host = '', port }: Address): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`
}

export function isLoopback(host: string): boolean {
  return host === 'localhost' || host === '::1' || (isIPv4(host) && host.startsWith('127.'))
}

export interface Listener {
  listen(address: Address): Promise<AddressInfo>
  /** Lets calls in progress finish for `graceMs`, then ends the rest. */
  close(graceMs: number): Promise<void>
}

/** Returns the address with the port that was bound. `purpose` names the listener in the error if that fails. */
export async function listenOn(listener: Listener, address: Address, purpose: string): Promise<Address> {
  try {
    return { host: address.host, port: (await listener.listen(address)).port }
  } catch (cause) {
    const isInUse = (cause as NodeJS.ErrnoException).code === 'EADDRINUSE'
    const reason = isInUse ? 'another program is using that port' : messageOf(cause)
    throw new CloveError(
      'unavailable',
      `cannot serve ${purpose} on ${formatAddress(address)}: ${reason}`,
      {},
      { cause },
    )
  }
}
