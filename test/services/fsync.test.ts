// Uses strace to confirm that each write is synced to disk before it is acknowledged.

import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { connect } from '../support/client.js'
import { serve } from '../support/clove.js'
import { tempFolder } from '../support/temp.js'

test('a write is synced to the disk before it is acknowledged', async () => {
  const trace = join(tempFolder(), 'trace')
  // With -D the server stays our own child, so stopping it ends the trace too.
  const wrapper = ['strace', '-D', '-f', '-y', '-e', 'trace=fsync,fdatasync,pwrite64', '-o', trace]
  const db = connect((await serve([], { wrapper })).endpoint)
  await db.call('WriteSchema', { schema: 'definition user { relation friend: user }' })
  const logCalls = () =>
    readFileSync(trace, 'utf8')
      .split('\n')
      .filter((line) => line.includes('clove.db-wal>'))
  for (let n = 0; n < 5; n++) {
    const before = logCalls().length
    await db.write(`user:u${n}#friend@user:ann`)
    const calls = logCalls().slice(before)
    expect(calls[0]).toContain('pwrite64(')
    expect(calls.at(-1)).toMatch(/f(data)?sync\(.*= 0$/)
  }
})
