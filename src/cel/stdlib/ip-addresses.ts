import ipaddr from 'ipaddr.js'
import { boundedCache } from '../../model/bounded-cache.js'
import { oncePerEvaluation, spend } from '../meter.js'
import { Address, Failure, noOverload, type Value } from '../values.js'

const OCTET = '(?:25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)'
const DOTTED = `(?:${OCTET}\\.){3}${OCTET}`
const IPV4 = new RegExp(`^${DOTTED}$`)
const IPV6 = /^(?:[\da-f]{0,4}:){2,8}[\da-f]{0,4}$/i
const DOTTED_TAIL = new RegExp(`(?<=:)${DOTTED}$`)
const MOST_CHARACTERS = 45
const NETWORK_STEPS = 1000
const NOT_CIDR = new Failure('the argument of `in_cidr` is not a CIDR range')

/** ipaddr.js also reads octal, hex and short forms, which other software would take for other addresses. */
function parseBytes(text: string): number[] | undefined {
  if (IPV4.test(text)) return text.split('.').map(Number)
  if (text.length > MOST_CHARACTERS) return undefined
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

export function parseAddress(text: string): Address | undefined {
  const zoneStart = text.indexOf('%')
  const zone = zoneStart < 0 ? '' : text.slice(zoneStart + 1)
  const bytes = parseBytes(zoneStart < 0 ? text : text.slice(0, zoneStart))
  if (!bytes || (zoneStart >= 0 && (zone === '' || bytes.length === 4))) return undefined
  return isMappedIpv4(bytes) ? new Address(bytes.slice(12), '') : new Address(bytes, zone)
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

const networkOf = oncePerEvaluation((text: string): Network | null => {
  spend(NETWORK_STEPS)
  return text.length > MOST_CHARACTERS + '/128'.length ? null : parseNetwork(text)
})

function contains({ bytes, bits }: Network, address: readonly number[]): boolean {
  if (address.length !== bytes.length) return false
  for (let at = 0; at * 8 < bits; at++) {
    if ((address[at] ^ bytes[at]) >> Math.max(0, at * 8 + 8 - bits) !== 0) return false
  }
  return true
}

/** An address with a zone is in no range. An IPv4-mapped range holds no address, as a mapped one counts as IPv4. */
export function inCidr(address: Value, range: Value): boolean | Failure {
  if (!(address instanceof Address) || typeof range !== 'string') return noOverload('in_cidr', address, range)
  spend(4)
  const network = networkOf(range)
  return network ? address.zone === '' && contains(network, address.bytes) : NOT_CIDR
}
