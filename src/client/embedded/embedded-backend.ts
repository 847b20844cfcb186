// The backend of `open()`: it forwards the client's calls to an engine in this process, with no network or protobuf in
// between.

import type { Engine } from '../../engine/engine.js'
import { FULLY_CONSISTENT, MINIMIZE_LATENCY } from '../../engine/read/consistency.js'
import type { TraceStep } from '../../evaluate/trace.js'
import { CloveError } from '../../model/errors.js'
import type { Backend } from '../backend.js'
import { toVerdict } from '../results.js'
import type { Explanation } from '../types.js'

function toExplanation({ resource, name, outcome, caveats, gate, repeat, children }: TraceStep): Explanation {
  const hasFailed = outcome instanceof CloveError
  return {
    resource: `${resource.type}:${resource.id}`,
    permission: name,
    ...(hasFailed ? { result: 'unknown', missing: [] } : toVerdict(outcome)),
    caveats: hasFailed ? [] : [...new Set(caveats.map((caveat) => caveat.name))],
    ...(gate && { gate }),
    repeat,
    steps: children.map(toExplanation),
  }
}

export function createEmbeddedBackend(engine: Engine): Backend {
  return {
    // The engine's reads always include the writes that it has acknowledged, so no token is needed.
    defaultConsistency: () => MINIMIZE_LATENCY,
    headToken: async () => (await engine.schema(FULLY_CONSISTENT)).token,
    writeSchema: engine.writeSchema.bind(engine),
    readSchema: engine.readSchema.bind(engine),
    write: engine.write.bind(engine),
    delete: engine.delete.bind(engine),
    deleteObject: engine.deleteObject.bind(engine),
    import: async (batches, caller) => (await engine.import(batches, caller)).value,
    read: engine.read.bind(engine),
    export: engine.export.bind(engine),
    watch: engine.watch.bind(engine),
    check: engine.check.bind(engine),
    checkMany: engine.checkMany.bind(engine),
    async explain(query, consistency, caller, assuming) {
      const { value, token } = await engine.explain([query], consistency, caller, assuming)
      const [root] = value.traces
      if (root instanceof CloveError) throw root
      if (root.outcome instanceof CloveError) throw root.outcome
      return { value: toExplanation(root), token }
    },
    listPermissions: engine.listPermissions.bind(engine),
    lookupResources: engine.lookupResources.bind(engine),
    lookupSubjects: engine.lookupSubjects.bind(engine),
    close: engine.close.bind(engine),
  }
}
