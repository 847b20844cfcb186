// Handlers for the experimental relationship counters, which store a filter under a name and count its matches.

import { v1 } from '@authzed/authzed-node'
import { fromFilter } from '../convert/from-wire.js'
import { defineMethod, type Method } from '../method.js'

const service = v1.ExperimentalService

export const COUNTER_METHODS: readonly Method[] = [
  defineMethod(
    'unary',
    {
      service,
      name: 'ExperimentalRegisterRelationshipCounter',
      messages: [v1.ExperimentalRegisterRelationshipCounterRequest, v1.ExperimentalRegisterRelationshipCounterResponse],
      isWrite: true,
    },
    async (engine, { name, relationshipFilter }, call) => {
      await engine.setCounter(name, fromFilter(relationshipFilter), call)
      return {}
    },
  ),
  defineMethod(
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
  defineMethod(
    'unary',
    {
      service,
      name: 'ExperimentalUnregisterRelationshipCounter',
      messages: [
        v1.ExperimentalUnregisterRelationshipCounterRequest,
        v1.ExperimentalUnregisterRelationshipCounterResponse,
      ],
      isWrite: true,
    },
    async (engine, { name }, call) => {
      await engine.setCounter(name, undefined, call)
      return {}
    },
  ),
]
