import { v1 } from '@authzed/authzed-node'
import { fromFilter } from '../convert/from-wire.js'
import { type Method, method } from '../method.js'

const service = v1.ExperimentalService

export const COUNTER_METHODS: readonly Method[] = [
  method(
    'unary',
    {
      service,
      name: 'ExperimentalRegisterRelationshipCounter',
      messages: [v1.ExperimentalRegisterRelationshipCounterRequest, v1.ExperimentalRegisterRelationshipCounterResponse],
      writes: true,
    },
    async (engine, { name, relationshipFilter }, call) => {
      await engine.setCounter(name, fromFilter(relationshipFilter), call)
      return {}
    },
  ),
  method(
    'unary',
    {
      service,
      name: 'ExperimentalCountRelationships',
      messages: [v1.ExperimentalCountRelationshipsRequest, v1.ExperimentalCountRelationshipsResponse],
    },
    async (engine, { name }, call) => {
      const { value, token } = await engine.count(name, call)
      return { readCounterValue: { relationshipCount: String(value), readAt: { token } } }
    },
  ),
  method(
    'unary',
    {
      service,
      name: 'ExperimentalUnregisterRelationshipCounter',
      messages: [
        v1.ExperimentalUnregisterRelationshipCounterRequest,
        v1.ExperimentalUnregisterRelationshipCounterResponse,
      ],
      writes: true,
    },
    async (engine, { name }, call) => {
      await engine.setCounter(name, undefined, call)
      return {}
    },
  ),
]
