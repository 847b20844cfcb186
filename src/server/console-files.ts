// Serves the web console's page and its static files, with a strict content security policy. `clove serve` and `clove
// playground` both use it.

import { randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import type { ServerResponse } from 'node:http'

const FOLDER = new URL('../../dist/console/', import.meta.url)
const CONTENT_TYPES = {
  'app.js': 'text/javascript',
  'style.css': 'text/css',
  'icon.svg': 'image/svg+xml',
  'licenses.txt': 'text/plain',
}

export type ConsoleMode = 'playground' | 'live'

/**
 * Sends the console file with this name, where the empty name is the page itself. Returns false, and sends nothing, if
 * there is no such file or the request is not a GET or HEAD.
 */
export type ConsoleHandler = (name: string, response: ServerResponse) => boolean

function renderPage(mode: ConsoleMode, nonce: string): string {
  return `<!doctype html>
<html lang="en" data-mode="${mode}">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Clove ${mode === 'live' ? 'console' : 'playground'}</title>
<link rel="icon" href="icon.svg">
<link rel="stylesheet" href="style.css" nonce="${nonce}">
<script type="module" src="app.js"></script>
<body><noscript>This page needs JavaScript.</noscript></body>
</html>
`
}

/** The nonce lets the code editor add its own style sheet. */
function contentSecurityPolicy(mode: ConsoleMode, nonce: string): string {
  const allowed = [
    `script-src 'self'`,
    `style-src 'self' 'nonce-${nonce}'`,
    `img-src 'self'`,
    ...(mode === 'live' ? [`connect-src 'self'`] : []),
  ]
  const denied = ['default-src', 'base-uri', 'form-action', 'frame-ancestors', 'trusted-types'].map(
    (name) => `${name} 'none'`,
  )
  return [...denied, ...allowed, `require-trusted-types-for 'script'`].join('; ')
}

export function createConsoleHandler(mode: ConsoleMode): ConsoleHandler {
  const files = new Map(
    Object.entries(CONTENT_TYPES).map(([name, type]) => [name, { type, body: readFileSync(new URL(name, FOLDER)) }]),
  )
  return (name, response) => {
    const nonce = randomBytes(16).toString('base64url')
    const file = name === '' ? { type: 'text/html', body: Buffer.from(renderPage(mode, nonce)) } : files.get(name)
    if (!file || !['GET', 'HEAD'].includes(response.req.method ?? '')) return false
    response.writeHead(200, {
      'Content-Type': `${file.type}; charset=utf-8`,
      'Content-Length': file.body.length,
      'Content-Security-Policy': contentSecurityPolicy(mode, nonce),
      'Cache-Control': 'no-cache',
      'Referrer-Policy': 'no-referrer',
      'X-Content-Type-Options': 'nosniff',
      'Cross-Origin-Opener-Policy': 'same-origin',
    })
    response.end(file.body)
    return true
  }
}
