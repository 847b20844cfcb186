import { join } from 'node:path'
import { openSqliteStore } from '../../src/store/sqlite/open.js'
import { tempFolder } from '../support/temp.js'
import { compareWithModel, type Family } from './compare/families.js'

function inFile() {
  const path = join(tempFolder(), 'clove.db')
  return { open: () => openSqliteStore(path), durable: true, shared: false }
}

const FAMILIES: readonly Family[] = [
  {
    name: 'small worlds',
    cases: 20,
    profileOverrides: {},
    covers: [
      ...['conditional', 'caveat_parameter', 'caveat_evaluation', 'failed lookup'],
      ...['write change', 'delete change', 'schema change'],
      ...['already_exists', 'duplicate_update', 'precondition_failed', 'invalid_subject_type', 'schema_in_use'],
      ...['past in memory', 'past in the store', 'later page'],
      ...['assumed over stored', 'permissions listed', 'resources found within'],
    ],
  },
  {
    name: 'cycles through every operator',
    cases: 25,
    profileOverrides: { cyclic: true, types: ['group', 'user'], operators: ['+', '+', '&', '-', '-'] },
    covers: ['yes on a cycle', 'no on a cycle', 'conditional on a cycle', 'exclusion_cycle', 'failed lookup'],
  },
  {
    name: 'wildcards under caveats',
    cases: 20,
    profileOverrides: {
      wildcardChance: 0.6,
      types: ['doc', 'group', 'user'],
      caveatChance: 0.3,
      operators: ['+', '&', '-', '-'],
    },
    covers: ['conditional', 'excluded: yes', 'excluded: conditional'],
  },
  {
    name: 'the table of set operations',
    cases: 20,
    profileOverrides: {
      cyclic: false,
      wildcardChance: 0.6,
      types: ['doc', 'group', 'user'],
      caveatChance: 0,
      operators: ['+', '&', '-', '-'],
    },
    covers: ['excluded: yes', 'named beside a wildcard'],
  },
  { name: 'long chains of permissions', cases: 6, profileOverrides: { longChain: true }, covers: [] },
  { name: 'wide fan-outs', cases: 12, profileOverrides: { wide: true }, covers: ['yes on a fan-out'] },
  { name: 'a low depth limit', cases: 10, profileOverrides: { hasLowDepthLimit: true }, covers: ['depth_exceeded'] },
  {
    name: 'history that is collected',
    cases: 12,
    profileOverrides: { hasShortGcWindow: true, expiryChance: 0.4 },
    covers: ['rows collected', 'revision_out_of_range'],
  },
  { name: 'a file that is reopened', cases: 3, profileOverrides: {}, storage: inFile, covers: ['restart'] },
  {
    name: 'small worlds, paged',
    cases: 16,
    profileOverrides: {},
    paged: true,
    covers: ['conditional', 'assumed over stored'],
  },
  { name: 'cycles, paged', cases: 10, profileOverrides: { cyclic: true }, paged: true, covers: ['yes on a cycle'] },
  {
    name: 'wide fan-outs, paged',
    cases: 5,
    profileOverrides: { wide: true },
    paged: true,
    covers: ['yes on a fan-out'],
  },
]

compareWithModel(FAMILIES)
