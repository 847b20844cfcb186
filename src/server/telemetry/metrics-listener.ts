// The HTTP listener from which Prometheus scrapes metrics.

import type { RequestListener } from 'node:http'
import type { Registry } from 'prom-client'
import type { Certificate } from '../net/socket-server.js'
import { createWebListener, type WebListener } from '../net/web-listener.js'

/** Serves `/metrics`, which needs no key and contains no object ids. It closes without a grace period. */
export function createMetricsListener(registry: Registry, tls?: Certificate): WebListener {
  const handleRequest: RequestListener = (request, response) => {
    if (request.url?.split('?')[0] !== '/metrics') response.writeHead(404).end()
    else {
      registry.metrics().then(
        (text) => response.writeHead(200, { 'content-type': registry.contentType }).end(text),
        () => response.writeHead(500).end(),
      )
    }
  }
  const listener = createWebListener(handleRequest, { tls, maxConnections: 256 })
  return { ...listener, close: () => listener.close(0) }
}
