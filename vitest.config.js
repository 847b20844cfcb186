import { defineConfig } from 'vitest/config'

const SERVICES = 'test/services/**/*.test.ts'
const PEERS = 'test/peers/**/*.test.ts'
const POSTGRES = 'test/support/global-setup.ts'

export default defineConfig({
  test: {
    // Generous, so that a busy machine fails nothing: no test measures time.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 60_000 } },
    maxWorkers: '100%',
    setupFiles: 'test/support/deprecations.ts',
    projects: [
      { extends: true, test: { name: 'plain', include: ['{src,test}/**/*.test.ts'], exclude: [SERVICES, PEERS] } },
      { extends: true, test: { name: 'services', include: [SERVICES], globalSetup: POSTGRES } },
      { extends: true, test: { name: 'peers', include: [PEERS], globalSetup: POSTGRES } },
    ],
  },
})
