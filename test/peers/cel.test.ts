// Caveats mean the same to Clove as to the real SpiceDB. `CEL_SEEDS=100-150` tries other random ones.

import { expect, test } from 'vitest'
import { inferSpiceDBTypes } from '../../src/caveat/type-check.js'
import { parse } from '../../src/cel/index.js'
import { connect } from '../support/client.js'
import { times } from '../support/seeded.js'
import { AGREEMENTS, DIFFERENCES } from './cel/differences.js'
import { randomCaveats } from './cel/generate.js'
import { runCaveats } from './cel/run-caveats.js'
import { startBoth } from './support/servers.js'

const [FIRST_SEED, LAST_SEED] = (process.env.CEL_SEEDS ?? '1-5').split('-').map(Number)
const CAVEATS_PER_SEED = 200

/** Clove's errors for the rows of `DIFFERENCES`, and for where SpiceDB answers or fails at random. */
const DELIBERATE_ERRORS =
  /`uint` above|ipaddress is compared|map key has the wrong|needs `value\(\)`|cannot compare two lists/
/** SpiceDB 1.56.2 may exit on a caveat that gets this error, so it is not given one. */
const CRASHES_SPICEDB = /`has` of an optional/

/** On PostgreSQL, SpiceDB fails to store the largest contexts. */
async function connectBoth() {
  const servers = await startBoth({ empty: true, flags: ['--datastore-engine=memory'] })
  return servers.map(({ endpoint }) => connect(endpoint))
}

const isError = ({ answer }) => !/^(yes|no|conditional)/.test(answer)
const outcomeOf = ({ refusal, checks }) => (refusal ? 'refused' : isError(checks[0]) ? 'error' : checks[0].answer)

function parseType(text) {
  const [, name, of] = /^(\w+)(?:<(.*)>)?$/.exec(text)
  return of ? { name, of: parseType(of) } : { name }
}

/** Clove accepts more than SpiceDB, but must know which caveats those are. */
function isKnownToBeRejected({ parameters, expression }, { message }) {
  const declared = parameters.split(', ').map((each) => each.split(' '))
  const types = new Map(declared.map(([name, type]) => [name, parseType(type)]))
  return /is unused/.test(message) || !inferSpiceDBTypes(parse(expression).expression, types)
}

/** SpiceDB drops the brackets of `(-x).a` and `!(!x)`, and so prints text that means something else. */
function isPrintedAlike(theirs, ours) {
  const bare = (text) => text.replace(/[()\s]/g, '')
  return theirs === ours || (/\(-|[!-]\([!-]/.test(ours) && bare(theirs) === bare(ours))
}

function checksAgree(theirs, ours) {
  // SpiceDB gives no reason when it cannot load a caveat.
  if (theirs.answer === ours.answer || (theirs.answer === 'UNKNOWN' && isError(ours))) return true
  return isError(ours) && DELIBERATE_ERRORS.test(ours.message)
}

function mismatches(caveat, theirs, ours) {
  const { parameters, expression, contexts } = caveat
  const found = (spicedb, clove, context?) => [{ parameters, expression, context, spicedb, clove }]
  if (theirs.refusal === undefined && ours.refusal === undefined) {
    if (!isPrintedAlike(theirs.printed, ours.printed)) return found(theirs.printed, ours.printed)
    return theirs.checks.flatMap((check, index) =>
      checksAgree(check, ours.checks[index]) ? [] : found(check, ours.checks[index], contexts[index]),
    )
  }
  if (theirs.refusal === ours.refusal || (!ours.refusal && isKnownToBeRejected(caveat, theirs))) return []
  return found(theirs.message, ours.message)
}

const SEEDS = times(LAST_SEED - FIRST_SEED + 1, (index) => FIRST_SEED + index)

test('random caveats are accepted, printed and answered alike', { timeout: SEEDS.length * 60_000 }, async () => {
  const [spicedb, clove] = await connectBoth()
  const found = []
  const outcomes = new Set()
  for (const seed of SEEDS) {
    const caveats = randomCaveats(seed, CAVEATS_PER_SEED)
    const cases = (await runCaveats(clove, caveats))
      .map((ours, index) => ({ caveat: caveats[index], ours }))
      .filter(({ ours }) => !ours.checks?.some(({ message = '' }) => CRASHES_SPICEDB.test(message)))
    const theirs = await runCaveats(
      spicedb,
      cases.map(({ caveat }) => caveat),
    )
    for (const [index, { caveat, ours }] of cases.entries()) {
      found.push(...mismatches(caveat, theirs[index], ours).map((each) => JSON.stringify({ seed, ...each })))
      outcomes.add(outcomeOf(ours).split(' ')[0])
    }
  }
  expect(found).toEqual([])
  expect([...outcomes].sort()).toEqual(['conditional', 'error', 'no', 'refused', 'yes'])
})

test('the known differences and agreements are as listed', async () => {
  const rows = [...DIFFERENCES, ...AGREEMENTS.map((row) => [...row, row[3]])]
  const caveats = rows.map(([parameters, expression, request]) => ({
    parameters,
    expression,
    suspect: true,
    contexts: [{ stored: {}, request }],
  }))
  const [theirs, ours] = await Promise.all((await connectBoth()).map((client) => runCaveats(client, caveats)))
  expect(rows.map((row, index) => [...row.slice(0, 3), outcomeOf(theirs[index]), outcomeOf(ours[index])])).toEqual(rows)
})

test('no known difference is a yes or a no to a caveat that SpiceDB accepts', () => {
  const answered = DIFFERENCES.filter(([, , , theirs, ours]) => theirs !== 'refused' && ['yes', 'no'].includes(ours))
  expect(answered).toEqual([])
})

test("a caveat within SpiceDB's default context sizes is answered", async () => {
  const names = (prefix, count) => times(count, (index) => `${prefix}-${1000 + index}`)
  const stored = { allowed: names('team', 1000) }
  const contexts = [names('club', 200), [...names('club', 199), 'team-1999']].map((groups) => ({
    stored,
    request: { groups },
  }))
  const caveats = ['groups.exists(g, g in allowed)', 'groups.exists(g, allowed.exists(a, g == a))'].map(
    (expression) => ({
      parameters: 'groups list<string>, allowed list<string>',
      expression,
      contexts,
    }),
  )
  for (const client of await connectBoth()) {
    const answers = (await runCaveats(client, caveats)).flatMap(({ checks }) => checks.map(({ answer }) => answer))
    expect(answers).toEqual(['no', 'yes', 'no', 'yes'])
  }
})
