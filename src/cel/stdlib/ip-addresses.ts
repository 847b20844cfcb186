// Parses the values of the `ipaddress` type, and implements `in_cidr`. An IPv4-mapped IPv6 address is treated as IPv4.

import ipaddr from 'ipaddr.js'
import { boundedCache } from '../../model/bounded-cache.js'
import { charge, memoizePerEvaluation } from '../meter.js'
import { ErrorValue, IpAddress, noOverloadError, type Value } from '../values.js'

const OCTET = '(?:25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)'
const DOTTED = `(?:${OCTET}\\.){3}${OCTET}`
const IPV4 = new RegExp(`^${DOTTED}$`)
const IPV6 = /^(?:[\da-f]{0,4}:){2,8}[\da-f]{0,4}$/i
const DOTTED_TAIL = new RegExp(`(?<=:)${DOTTED}$`)
const MAX_CHARACTERS = 45
const NETWORK_STEPS = 1000
const NOT_CIDR = new ErrorValue('the argument of `in_cidr` is not a CIDR range')

/**
 * Accepts only the standard forms. ipaddr.js would also accept octal, hexadecimal and short forms, which other software
 * may read as a different address.
 */
function parseBytes(text: string): number[] | undefined {
  if (IPV4.test(text)) return text.split('.').map(Number)
  if (text.length > MAX_CHARACTERS) return undefined
  // ipaddr.js would read `::1.2.3.4` as `::ffff:1.2.3.4`.
  const hex = text.replace(DOTTED_TAIL, (tail) => {
    const [a, b, c, d] = tail.split('.').map(Number)
    return `${(a * 256 + b).toString(16)}:${(c * 256 + d).toString(16)}`
  })
  const groups = hex.split(':').filter(Boolean).length
  const wellFormed =
    IPV6.test(hex) && !/^:[^:]|[^:]:$|:::/.test(hex) && (hex.includes('::') ? groups < 8 : groups === 8)
  return wellFormed && ipaddr.IPv6.isValid(hex) ? ipaddr.IPv6.parse(hex).toByteArray() : undefined
}

function isMappedIpv4(bytes: number[]): boolean {
  return bytes.length === 16 && new ipaddr.IPv6(bytes).isIPv4MappedAddress()
}

export function parseIpAddress(text: string): IpAddress | undefined {
  const zoneStart = text.indexOf('%')
  const zone = zoneStart < 0 ? '' : text.slice(zoneStart + 1)
  const bytes = parseBytes(zoneStart < 0 ? text : text.slice(0, zoneStart))
  if (!bytes || (zoneStart >= 0 && (zone === '' || bytes.length === 4))) return undefined
  return isMappedIpv4(bytes) ? new IpAddress(bytes.slice(12), '') : new IpAddress(bytes, zone)
}

interface Network {
  readonly bytes: readonly number[]
  readonly bits: number
}

const parseNetwork = boundedCache(4096, (text: string): Network | null => {
  const parts = /^([^/]*)\/(0|[1-9]\d{0,2})$/.exec(text)
  const bytes = parts && parseBytes(parts[1])
  return bytes && Number(parts[2]) <= bytes.length * 8 ? { bytes, bits: Number(parts[2]) } : null
})

const loadNetwork = memoizePerEvaluation((text: string): Network | null => {
  charge(NETWORK_STEPS)
  return text.length > MAX_CHARACTERS + '/128'.length ? null : parseNetwork(text)
})

function contains({ bytes, bits }: Network, address: readonly number[]): boolean {
  if (address.length !== bytes.length) return false
  for (let index = 0; index * 8 < bits; index++) {
    if ((address[index] ^ bytes[index]) >> Math.max(0, index * 8 + 8 - bits) !== 0) return false
  }
  return true
}

/**
 * An address with a zone is in no range. An IPv4-mapped range contains no address, because a mapped address is treated
 * as IPv4.
 */
export function inCidr(address: Value, range: Value): boolean | ErrorValue {
  if (!(address instanceof IpAddress) || typeof range !== 'string') return noOverloadError('in_cidr', address, range)
  charge(4)
  const network = loadNetwork(range)
  return network ? address.zone === '' && contains(network, address.bytes) : NOT_CIDR
}
