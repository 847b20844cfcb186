// Generates random caveats from a seed. Each expression is built to have a given type, and some are given one part of
// another type on purpose.

import { seeded, times } from '../../support/seeded.js'
import { INVALID_JSON, KEYS, LITERALS, quoted, TEXTS, VALID_JSON } from './values.js'

const SCALARS = ['bool', 'int', 'uint', 'double', 'string', 'bytes', 'timestamp', 'duration']
const CLOCK = ['getHours', 'getMinutes', 'getSeconds', 'getMilliseconds']
const CALENDAR = ['getFullYear', 'getMonth', 'getDate', 'getDayOfMonth', 'getDayOfWeek', 'getDayOfYear']
const COMPARISONS = ['==', '!=', '<', '<=', '>', '>=']
const CONTEXTS_PER_CAVEAT = 4

/** Splits `list<int>` into `list` and `int`. The second part is undefined for a scalar type. */
const split = (type) => /^(\w+)(?:<(.*)>)?$/.exec(type).slice(1)

class Generator {
  parameters = new Map()
  variables = []
  /** How many more parts are built before the one of a wrong type. */
  partsUntilTypeError = -1

  constructor(below) {
    this.below = below
  }

  pick = (choices) => choices[this.below(choices.length)]
  /** Calls one of the functions, chosen at random. */
  either = (...makers) => this.pick(makers)()

  /**
   * Picks a type that a parameter can have. `uint` is left out, because SpiceDB declares such a parameter as an `int`.
   */
  parameterType(depth = 2) {
    if (depth > 0 && this.below(4) === 0) return `${this.pick(['list', 'map'])}<${this.parameterType(depth - 1)}>`
    return this.pick([...SCALARS.filter((type) => type !== 'uint'), 'int', 'string', 'ipaddress', 'any'])
  }

  anyType() {
    if (this.below(4) > 0) return this.parameterType()
    return this.pick(['uint', 'uint', 'type', 'list<uint>', `optional<${this.parameterType(1)}>`])
  }

  parameter(type) {
    const existing = [...this.parameters].filter(([, each]) => each === type)
    if (existing.length > 0 && this.below(3) > 0) return this.pick(existing)[0]
    const name = `p${this.parameters.size}`
    this.parameters.set(name, type)
    return name
  }

  leaf(type) {
    const bound = this.variables.filter(
      (each) => each.type === type && this.variables.findLast(({ name }) => name === each.name) === each,
    )
    if (bound.length > 0 && this.below(4) > 0) return this.pick(bound).name
    if (LITERALS[type] && (type === 'type' || this.below(2) === 0)) return this.pick(LITERALS[type])
    if (type === 'uint') return `uint(dyn(${this.parameter('uint')}))`
    if (!/uint|optional|type/.test(type)) return this.parameter(type)
    const [shape, of] = split(type)
    return { list: `[#]`, map: `{"a": #}`, optional: 'optional.of(#)' }[shape].replace('#', () => this.leaf(of))
  }

  /** Builds an expression that can be used as an operand without further parentheses. */
  make(expectedType, depth) {
    const type = this.partsUntilTypeError-- === 0 ? this.anyType() : expectedType
    if (depth <= 0 || this.below(7) === 0) return this.leaf(type)
    const part = (of) => this.make(of, depth - 1 - this.below(2))
    const [shape, of] = split(type)
    const makers = this.below(4) === 0 ? [] : (this.forms(part, of, depth)[shape] ?? [])
    const text = this.pick(makers.length > 0 ? makers : this.commonForms(type, part))()
    return text.startsWith('(') || !/^-| [-+*/%<>=!?|&i]/.test(text) ? text : `(${text})`
  }

  /** Builds a macro's arguments: a variable and a body. Variables sometimes shadow each other. */
  binding(type, makeBody) {
    const name = this.pick(['x', 'y', 'z'])
    this.variables.push({ name, type })
    const body = makeBody()
    this.variables.pop()
    return `${name}, ${body}`
  }

  text(kind, part) {
    return this.below(5) === 0 ? part('string') : quoted(this.pick(TEXTS[kind]))
  }

  /** The forms of expression that can have any type. */
  commonForms(type, part) {
    const { pick } = this
    const keyType = pick(['int', 'uint', 'bool', 'double', 'string'])
    const key = () => pick(LITERALS[keyType].slice(0, 4))
    const forms = [
      () => `(${part('bool')} ? ${part(type)} : ${part(type)})`,
      () => `${part(`list<${type}>`)}[${this.below(3) === 0 ? part('int') : this.below(2)}]`,
      () => `${part(`map<${type}>`)}.${pick(KEYS)}`,
      () => `${part(`map<${type}>`)}[${this.below(2) === 0 ? part('string') : quoted(pick(KEYS))}]`,
      () =>
        `{${key()}: ${part(type)}, ${key()}: ${part(type)}}[${this.below(2) === 0 ? key() : `dyn(${pick(['0', '1', '1u', '1.0'])})`}]`,
      () => `${part(`optional<${type}>`)}.orValue(${part(type)})`,
      () => `${part(`optional<${type}>`)}.value()`,
    ]
    return type === 'bool' ? forms : [...forms, () => `dyn(${part(type)})`]
  }

  /** The forms that are particular to each kind of type. `of` is the type of a collection's elements. */
  forms(part, of, depth) {
    const { pick, either } = this
    const several = (make) => times(1 + this.below(3), make).join(', ')
    const infix = (left, operators, right = left) => `(${part(left)} ${pick(operators)} ${part(right)})`
    const convert = (to, from) => `${to}(${part(pick(from))})`
    const over = (name, body, element = this.anyType()) =>
      `${part(`list<${element}>`)}.${name}(${this.binding(element, body)})`
    const test = () => this.make('bool', depth - 1)
    const message = (name, fields) => `google.protobuf.${name}{${fields}}`
    return {
      bool: [
        () => `(${times(2 + this.below(2), test).join(pick([' && ', ' || ']))})`,
        () => `(${test()} ${pick(['&&', '||'])} ${test()} ${pick(['&&', '||'])} ${test()})`,
        () => `(!${test()})`,
        ...times(3, () => () => infix(pick(SCALARS), COMPARISONS)),
        ...times(2, () => () => infix(this.anyType(), ['==', '!='])),
        () =>
          `(dyn(${part(pick(['int', 'uint', 'double']))}) ${pick(COMPARISONS)} ${part(pick(['int', 'uint', 'double']))})`,
        () => infix('any', COMPARISONS, pick(SCALARS)),
        () => `(${this.parameter('uint')} ${pick(COMPARISONS)} ${part('int')})`,
        () => `(${part('int')} in ${this.parameter('list<uint>')})`,
        () =>
          `(${part(pick(['any', 'timestamp', 'duration', 'ipaddress', 'optional<int>']))} ${pick(['==', '!='])} null)`,
        () => `((${test()} ? ${part(pick(['timestamp', 'duration']))} : null) == null)`,
        ...times(
          2,
          () =>
            (type = this.anyType()) =>
              infix(type, ['in'], `list<${type}>`),
        ),
        () => infix(pick(['string', 'any']), ['in'], pick([`map<${this.anyType()}>`, 'any'])),
        () => `has(${part(pick([`map<${this.anyType()}>`, 'any', 'optional<map<int>>']))}.${pick(KEYS)})`,
        ...times(3, () => () => over(pick(['all', 'exists', 'exists_one']), test)),
        // SpiceDB visits a map's keys in a random order, and only these two macros do not depend on the order.
        () => `${part(`map<${this.anyType()}>`)}.${pick(['all', 'exists'])}(${this.binding('string', test)})`,
        () => `${part('any')}.${pick(['all', 'exists'])}(${this.binding('any', test)})`,
        () => `${part('string')}.${pick(['contains', 'startsWith', 'endsWith'])}(${part('string')})`,
        () =>
          either(
            () => `${part('string')}.matches(#)`,
            () => `matches(${part('string')}, #)`,
          ).replace(/#\)$/, () => `${this.text('pattern', part)})`),
        () => `${part('ipaddress')}.in_cidr(${this.text('cidr', part)})`,
        (type = `map<${this.parameterType(1)}>`) => `${this.parameter(type)}.isSubtreeOf(${this.parameter(type)})`,
        (type = `map<${this.parameterType(1)}>`) => `${part(type)}.isSubtreeOf(${part(type)})`,
        () => `${part(`optional<${this.anyType()}>`)}.hasValue()`,
        () =>
          either(
            () => `bool(${this.text('bool', part)})`,
            () => convert('bool', ['any', 'bool']),
          ),
      ],
      int: [
        ...times(2, () => () => infix('int', ['+', '-', '*', '/', '%'])),
        () => `(-${part('int')})`,
        () => convert('int', ['int', 'uint', 'double', 'timestamp', 'duration', 'any']),
        () => `int(${this.text('number', part)})`,
        (sized = part(pick(['string', 'bytes', 'any', `list<${this.anyType()}>`, 'map<int>']))) =>
          pick([`size(${sized})`, `${sized}.size()`]),
        () =>
          `${part('timestamp')}.${pick([...CLOCK, ...CALENDAR])}(${this.below(2) === 0 ? '' : this.text('zone', part)})`,
        () => `${part('duration')}.${pick(CLOCK)}()`,
        () => `int(${message(pick(['Int32Value', 'Int64Value']), `value: ${part('int')}`)})`,
      ],
      uint: [
        () => infix('uint', ['+', '-', '*', '/', '%']),
        () => `uint(${this.parameter('uint')})`,
        () => convert('uint', ['int', 'uint', 'double', 'any']),
        () => `uint(${this.text('number', part)})`,
      ],
      double: [
        () => infix('double', ['+', '-', '*', '/']),
        () => `(-${part('double')})`,
        () => convert('double', ['int', 'uint', 'double', 'any']),
        () => `double(${this.text('number', part)})`,
      ],
      string: [() => infix('string', ['+']), () => convert('string', [...SCALARS, 'any'])],
      bytes: [() => infix('bytes', ['+']), () => convert('bytes', ['string', 'bytes', 'any'])],
      timestamp: [
        () => infix('timestamp', ['+', '-'], 'duration'),
        () => infix('duration', ['+'], 'timestamp'),
        () => convert('timestamp', ['int', 'timestamp']),
        () => `timestamp(${this.text('timestamp', part)})`,
        () => message('Timestamp', `seconds: ${pick(['0', '1710054000'])}, nanos: ${part('int')}`),
      ],
      duration: [
        () => infix('duration', ['+', '-']),
        () => infix('timestamp', ['-']),
        () => `duration(${this.text('duration', part)})`,
        () =>
          message(
            'Duration',
            either(
              () => `seconds: ${part('int')}`,
              () => `?nanos: ${part('optional<int>')}`,
            ),
          ),
      ],
      type: [() => `type(${part(this.anyType())})`],
      any: [
        () => `dyn(${part(this.anyType())})`,
        () => `${part('any')}.${pick(KEYS)}`,
        () => `${part('any')}[${part(pick(['int', 'string', 'any']))}]`,
        () => infix('any', ['+', '-', '*', '/', '%']),
        () => `(-${part('any')})`,
      ],
      list: [
        () => `[${several(() => part(of))}]`,
        () => `[${several(() => (this.below(2) === 0 ? `?${part(`optional<${of}>`)}` : part(of)))}]`,
        () => infix(`list<${of}>`, ['+']),
        () => `(${part(`list<${of}>`)} + [])`,
        () => over('filter', test, of),
        () => over('map', () => part(of)),
        () => over('map', () => `${test()}, ${part(of)}`),
      ],
      map: [
        () => `{${several(() => `${quoted(pick(KEYS))}: ${part(of)}`)}}`,
        () => `{${part('string')}: ${part(of)}, ?${quoted(pick(KEYS))}: ${part(`optional<${of}>`)}}`,
      ],
      optional: [
        () => `optional.${pick(['of', 'ofNonZeroValue'])}(${part(of)})`,
        () => `${part(`map<${of}>`)}.?${pick(KEYS)}`,
        () => `${part(`map<${of}>`)}[?${part('string')}]`,
        () => `${part(`list<${of}>`)}[?${part('int')}]`,
        () => `${part(`optional<map<${of}>>`)}${pick(['.a', '.?b', '["k"]', '[?"a"]'])}`,
        () =>
          `${either(
            () => part(`optional<${of}>`),
            () => 'optional.none()',
          )}.or(${part(`optional<${of}>`)})`,
        (element = this.anyType()) =>
          `${part(`optional<${element}>`)}.optMap(${this.binding(element, () => part(of))})`,
      ],
    }
  }

  json(type) {
    const [shape, of] = split(type)
    if (shape === 'list') return times(this.pick([0, 1, 2, 2, 3, 3, 12]), () => this.json(of))
    if (shape === 'map')
      return Object.fromEntries(KEYS.filter(() => this.below(5) > 0).map((key) => [key, this.json(of)]))
    return this.pick(VALID_JSON[type])
  }

  /**
   * Builds a stored and a request context. Half of these pairs supply every parameter. A stored value is always valid,
   * because a write rejects any other.
   */
  contexts() {
    const [stored, request] = [{}, {}]
    const complete = this.below(2) === 0
    for (const [name, type] of this.parameters) {
      if (!complete && this.below(3) === 0) continue
      if (this.below(3) === 0) stored[name] = this.json(type)
      if (!(name in stored) || this.below(4) === 0)
        request[name] = this.below(40) === 0 ? this.pick(INVALID_JSON) : this.json(type)
    }
    return { stored, request }
  }
}

/** Returns `count` caveats, each with its parameters as a schema lists them, and some pairs of contexts. */
export function randomCaveats(seed, count) {
  const below = seeded(seed)
  return times(count, () => {
    const generator = new Generator(below)
    const suspect = below(8) === 0
    if (suspect) generator.partsUntilTypeError = below(8)
    const made = generator.make('bool', 1 + below(4))
    // A caveat needs a parameter.
    const expression = generator.parameters.size > 0 ? made : `${made} == ${generator.parameter('bool')}`
    return {
      parameters: [...generator.parameters].map((pair) => pair.join(' ')).join(', '),
      expression,
      suspect,
      contexts: times(CONTEXTS_PER_CAVEAT, () => generator.contexts()),
    }
  })
}
