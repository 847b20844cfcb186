import { FULLY_CONSISTENT, MINIMIZE_LATENCY } from '../../engine/consistency.js'
import type { Engine } from '../../engine/engine.js'
import type { TraceStep } from '../../evaluate/trace.js'
import { CloveError } from '../../model/errors.js'
import type { Backend } from '../backend.js'
import { verdictOf } from '../results.js'
import type { Explanation } from '../types.js'

function explanationOf({ resource, name, outcome, caveats, gate, repeat, children }: TraceStep): Explanation {
  const failed = outcome instanceof CloveError
  return {
    resource: `${resource.type}:${resource.id}`,
    permission: name,
    ...(failed ? { result: 'unknown', missing: [] } : verdictOf(outcome)),
    caveats: failed ? [] : [...new Set(caveats.map((caveat) => caveat.name))],
    ...(gate && { gate }),
    repeat,
    steps: children.map(explanationOf),
  }
}

export function embeddedBackend(engine: Engine): Backend {
  return {
    ownWrites: () => MINIMIZE_LATENCY,
    head: async () => (await engine.schema(FULLY_CONSISTENT)).token,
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
    async explain(question, consistency, caller, assuming) {
      const { value, token } = await engine.explain([question], consistency, caller, assuming)
      const [root] = value.traces
      if (root instanceof CloveError) throw root
      if (root.outcome instanceof CloveError) throw root.outcome
      return { value: explanationOf(root), token }
    },
    listPermissions: engine.listPermissions.bind(engine),
    lookupResources: engine.lookupResources.bind(engine),
    lookupSubjects: engine.lookupSubjects.bind(engine),
    close: engine.close.bind(engine),
  }
}
