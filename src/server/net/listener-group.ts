// Starts and stops the listeners of one server together. Every command that serves something uses it. ../serve.ts lists
// the shutdown steps of `clove serve`.

import { messageOf } from '../../model/errors.js'
import type { Logger } from '../logger.js'
import { type Address, formatAddress, type Listener, listenOn } from './address.js'
import { CertificateFiles } from './certificate-files.js'
import type { Certificate } from './socket-server.js'

export interface ListenerConfig {
  readonly address: Address
  readonly tls?: { readonly certPath: string; readonly keyPath: string }
  /**
   * If the listener cannot be opened, log a warning and go on. This is for a secondary listener on its default port, so
   * that two servers can share a machine.
   */
  readonly optional?: boolean
}

export interface RunningServer {
  /** The address of each listener, by its purpose, such as `gRPC` or `metrics`. */
  readonly addresses: ReadonlyMap<string, Address>
  /** Turns health to NOT_SERVING permanently. All calls are still served. */
  announceShutdown?(): void
  /** Lets calls in progress finish for `graceMs`, then ends the rest and closes the datastore. */
  close(graceMs: number): Promise<void>
}

type TlsListener = Listener & { replaceCertificate(certificate: Certificate): void }

/**
 * The listeners of one server, and the hooks that run when it shuts down.
 *
 * `close` runs four phases in order: the `onShutdownAnnounced` hooks, the `onDraining` hooks, the closing of all
 * listeners, and the `onDrained` hooks. Each hook runs only once.
 */
export class ListenerGroup implements RunningServer {
  readonly addresses = new Map<string, Address>()
  private readonly listeners: Listener[] = []
  private readonly tlsPurposes = new Set<string>()
  private readonly announceHooks: (() => void)[] = []
  private readonly drainingHooks: (() => void)[] = []
  private readonly drainedHooks: (() => Promise<void>)[] = []

  constructor(private readonly logger: Logger) {}

  /** Opens a listener, and keeps its TLS certificate up to date. Does nothing if `config` is undefined. */
  async add(
    purpose: string,
    config: ListenerConfig | undefined,
    createListener: (tls?: Certificate) => TlsListener,
  ): Promise<void> {
    if (!config) return
    const { address, tls, optional } = config
    const certificates = tls && new CertificateFiles(tls.certPath, tls.keyPath, this.logger)
    const listener = createListener(certificates?.current)
    try {
      this.addresses.set(purpose, await listenOn(listener, address, purpose))
    } catch (error) {
      if (!optional) throw error
      return this.logger.warn({ cause: messageOf(error) }, `going on without ${purpose}`)
    }
    this.listeners.push(listener)
    if (tls) this.tlsPurposes.add(purpose)
    certificates?.watch((certificate) => listener.replaceCertificate(certificate))
    this.onDraining(() => certificates?.stop())
    this.logger.info(
      { address: formatAddress(this.addresses.get(purpose) ?? address), tls: tls !== undefined },
      `serving ${purpose}`,
    )
  }

  /** Logs each listener in SpiceDB's wording, because Testcontainers and other test harnesses wait for that line. */
  logStarted(): void {
    for (const [purpose, address] of this.addresses) {
      const service = purpose.toLowerCase().replace('read-only ', 'readonly-')
      this.logger.info(
        { addr: formatAddress(address), service, insecure: !this.tlsPurposes.has(purpose) },
        `${service.endsWith('grpc') ? 'grpc' : 'http'} server started serving`,
      )
    }
  }

  onShutdownAnnounced(announce: () => void): void {
    this.announceHooks.push(announce)
  }

  announceShutdown(): void {
    for (const announce of this.announceHooks.splice(0)) announce()
  }

  /** Adds a hook that runs just before the listeners stop accepting. */
  onDraining(stop: () => void): void {
    this.drainingHooks.push(stop)
  }

  /** Adds a hook that runs after the last call has ended. These hooks run one at a time, the last added first. */
  onDrained(close: () => Promise<void>): void {
    this.drainedHooks.unshift(close)
  }

  /** Runs `openListeners`. If that fails, closes everything that was opened and rethrows. */
  async startOrClose(openListeners: () => Promise<void>): Promise<RunningServer> {
    try {
      await openListeners()
      return this
    } catch (error) {
      await this.close(0)
      throw error
    }
  }

  async close(graceMs: number): Promise<void> {
    this.announceShutdown()
    for (const stop of this.drainingHooks.splice(0)) stop()
    await Promise.all(this.listeners.map((listener) => listener.close(graceMs)))
    for (const close of this.drainedHooks.splice(0)) await close()
  }
}
