// Measures the time that authorization adds to a retrieval, on the sharing workload.

import { connect } from '../../dist/client/index.js'
import { createAuthorizer } from '../../dist/integrations/rag/index.js'
import { openWith } from '../embedded.js'
import { formatDuration, formatNumber, msPerCall } from '../measure.js'
import { KEY, newDatastore, startClove } from '../servers.js'
import { sharingWorkload } from '../workloads/sharing.js'

export async function rag(report) {
  const workload = sharingWorkload(70_000)
  const path = newDatastore()
  await (await openWith(workload, { datastore: `sqlite:${path}` })).close()
  const server = await startClove(path)
  const clients = [await openWith(workload), connect({ endpoint: server.endpoint, token: KEY })]
  const queries = workload.queries(100_000)
  const documents = queries.map(({ resource }) => ({ metadata: { resource_id: resource.id } }))
  const subjectAt = (run) => queries[run % queries.length].subject.id
  let [listings, listed] = [0, 0]

  async function compare(name, task) {
    const times = []
    for (const client of clients) {
      const authorizer = createAuthorizer({ client })
      times.push(await msPerCall(3000, (run) => task(authorizer, run)))
    }
    const [embedded, remote] = times
    report({
      name: name(),
      clove: formatDuration(embedded),
      other: formatDuration(remote),
      result: `${formatNumber(embedded / remote)}×`,
    })
  }

  await compare(
    () => 'Filtering 100 documents: embedded, beside gRPC',
    (authorizer, run) =>
      authorizer.filter(documents.slice((run % 1000) * 100, (run % 1000) * 100 + 100), subjectAt(run)),
  )
  await compare(
    () => `Listing ${formatNumber(listed / listings)} allowed ids: embedded, beside gRPC`,
    async (authorizer, run) => {
      const ids = await authorizer.allowedIds(subjectAt(run))
      listings++
      listed += ids.length
    },
  )
  for (const client of clients) await client.close()
  await server.stop()
}
