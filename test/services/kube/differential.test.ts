import { beforeAll, describe } from 'vitest'
import { hiddenObjectTests } from './hidden-objects.js'
import { sameResultTests } from './same-result.js'
import { installWidgets, useCluster } from './support.js'

describe.each([false, true])('with the watch cache: %s', (watchCache) => {
  const shared = useCluster({ watchCache })
  beforeAll(() => installWidgets(shared.cluster))
  describe('a user who may do everything', () => sameResultTests(shared))
  describe('a user who may see some objects', () => hiddenObjectTests(shared))
})
