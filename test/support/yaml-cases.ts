// Validation files in many forms of YAML. Clove's own tests assert what each file means, and test/peers/yaml.test.ts
// checks the same expectations against zed.

import { seeded } from './seeded.js'

const DEFINITIONS = [
  'definition user {}',
  'caveat on_floor(floor int) { floor == 2 }',
  'definition room { relation guest: user | user with on_floor; }',
]
const INLINE_SCHEMA = DEFINITIONS.join(' ')
const SCHEMA = `schema: |-\n  ${DEFINITIONS.join('\n  ')}\n`
const [KIT, IDA, ZOE] = ['kit', 'ida', 'zoe'].map((name) => `room:blue#guest@user:${name}`)
const DATA = `${SCHEMA}relationships: |-\n  ${KIT}\n  ${IDA}[on_floor]\n`
/** The text that a case appends to this starts on line 9. */
const ASSERTIONS = `${DATA}assertions:\n`
const WHOLE = `${ASSERTIONS}  assertTrue:\n    - ${KIT}\n`
const KIT_LINE = '[user:kit] is <room:blue#guest>'
const IDA_LINE = '[user:ida[...]] is <room:blue#guest>'

/** Files that zed and Clove both accept, with the numbers of relationships, assertions and expected relations. */
export const ACCEPTED = [
  [
    'a single-quoted string that closes to the left',
    `${ASSERTIONS}  assertTrue:\n    - '${IDA} with {\n      "floor": 2\n    }'\n`,
    [2, 1, 0],
  ],
  [
    'a double-quoted string that goes on in column 1',
    `${ASSERTIONS}  assertTrue:\n    - "${IDA}\nwith {\\"floor\\":\n2}"\n    - ${KIT}\n`,
    [2, 2, 0],
  ],
  ['quoted lines that look like keys, items and comments', `note: "\nrelationships: |\n- a\n# b"\n${WHOLE}`, [2, 1, 0]],
  ['quoted relationships in column 1', `${SCHEMA}relationships: "\n${KIT}\n\n${ZOE}\n"\n`, [2, 0, 0]],
  [
    'a list that is not indented',
    `${ASSERTIONS}  assertTrue: [\n  "${KIT}"\n  ]\n  assertFalse: [\n${ZOE},\n]\n`,
    [2, 2, 0],
  ],
  [
    'a mapping that is not indented',
    `${DATA}assertions: {\nassertTrue: [\n${KIT}\n],\nassertFalse:\n[${ZOE}]\n}\n`,
    [2, 2, 0],
  ],
  ['a plain string that goes on in column 1 of a list', `note: [a\nb]\n${WHOLE}`, [2, 1, 0]],
  [
    'brackets that close far to the right',
    `${ASSERTIONS}  assertTrue: [${KIT}\n            ]\n  assertFalse: [${ZOE}]\n`,
    [2, 2, 0],
  ],
  ['comments in a list', `${ASSERTIONS}  assertTrue: [ # it's "\n# ${ZOE} ],\n${KIT} # ]\n]\n`, [2, 1, 0]],
  ['a quote in a plain string and in a block', `a: it's\n  "so\nb: |\n  '[\n${WHOLE}`, [2, 1, 0]],
  ['a block that starts below its key', `${SCHEMA}relationships: # all\n|-\n  ${KIT}\n`, [1, 0, 0]],
  ['a block with a stated indentation', `${SCHEMA}relationships: |1+\n   ${KIT}\n ${ZOE}\n\n`, [2, 0, 0]],
  ['a block of only a comment', `${SCHEMA}relationships: |\n    \n  # none\n`, [0, 0, 0]],
  ['a folded block', `${SCHEMA}relationships: >\n  ${KIT}\n\n  ${ZOE}`, [2, 0, 0]],
  [
    'tabs in a list and in quotes',
    `${ASSERTIONS}  assertTrue: [\n\t${KIT},\t'${IDA}\n\twith {"floor": 2}'\n\t]\n`,
    [2, 2, 0],
  ],
  ['tabs after a key and a value', `${ASSERTIONS}  assertTrue:\t["${KIT}"]\t# yes\n`, [2, 1, 0]],
  ['tabs in a block', `${SCHEMA}relationships: |-\n  ${KIT}\t\n  \t${ZOE}\n`, [2, 0, 0]],
  [
    'comments with no space before them',
    `${SCHEMA}relationships: |-#a\n  ${KIT}\nassertions:\n  assertTrue: [#b\n  "${KIT}"#c\n  ,#d\n  ]#e\n`,
    [1, 1, 0],
  ],
  ['explicit keys', `${ASSERTIONS}  ? assertTrue\n  : - ${KIT}\n`, [2, 1, 0]],
  ['an explicit key with no space', `${DATA}assertions: {?assertTrue: [${KIT}]}\n`, [2, 1, 0]],

  ['aliases', `kit: &kit ${KIT}\nall: &all [*kit, *kit]\n${ASSERTIONS}  assertTrue: *all\n`, [2, 2, 0]],
  ['an anchor that is set again', `a: &who ${ZOE}\nb: &who ${KIT}\n${ASSERTIONS}  assertTrue: [*who]\n`, [2, 1, 0]],
  ['an alias as a key', `a: &key assertTrue\n${ASSERTIONS}  *key: [${KIT}]\n`, [2, 1, 0]],
  ['a merge at the top', `base: &base\n  relationships: ${KIT}\n<<: *base\n${SCHEMA}`, [1, 0, 0]],
  [
    'a key that outranks a merged one',
    `${ASSERTIONS}  <<: {assertTrue: [${ZOE}], assertFalse: [${ZOE}]}\n  assertTrue: [${KIT}, ${KIT}]\n`,
    [2, 3, 0],
  ],
  ['a null that outranks a merged key', `${ASSERTIONS}  assertTrue:\n  <<: {assertTrue: [${ZOE}]}\n`, [2, 0, 0]],
  [
    'a merge within the first of two merges',
    `${SCHEMA}<<: [{<<: {relationships: "${KIT}\\n${ZOE}"}}, {relationships: ${KIT}}]\n`,
    [2, 0, 0],
  ],
  ['a quoted `<<`, which merges nothing', `${SCHEMA}"<<": {relationships: ${KIT}}\n`, [0, 0, 0]],
  [
    'a merge of expected relations',
    `${DATA}validation:\n  <<:\n    room:blue#guest: ["${KIT_LINE}", "${IDA_LINE}"]\n`,
    [2, 0, 1],
  ],

  [
    'standard tags',
    `${SCHEMA}relationships: !!str ${KIT}\nassertions: !!map\n  assertTrue: !!seq [!!str ${KIT}]\n`,
    [1, 1, 0],
  ],
  ['unknown tags', `a: !!set {b}\nc: !!omap [d]\ne: !!timestamp f\n${SCHEMA}relationships: !mine ${KIT}\n`, [1, 0, 0]],
  ['base64', `${SCHEMA}relationships: !!binary ${btoa(KIT)}\n`, [1, 0, 0]],
  ['document markers', `# Rooms\n--- # one\n${WHOLE}...\n`, [2, 1, 0]],
  ['an empty second document', `${WHOLE}---\n# none\n`, [2, 1, 0]],
  ['a second document of other keys', `${WHOLE}---\nauthor: kit\n`, [2, 1, 0]],
  ['directives', `%YAML 1.1\n%TAG !y! tag:yaml.org,2002:\n---\n${SCHEMA}relationships: !y!str ${KIT}\n`, [1, 0, 0]],
  ['a repeated key where nothing is read', `notes: {a: 1, a: 2}\n${WHOLE}`, [2, 1, 0]],
  ['keys that are no strings', `1: a\nyes: b\n~: c\n0x1: d\n${WHOLE}`, [2, 1, 0]],
  [
    'odd escapes',
    `schema: "/* it\\'s \\ \\_\\e\\N */ ${INLINE_SCHEMA}"\nrelationships: "\\x72\\u006f\\U0000006f${KIT.slice(3)}"\n`,
    [1, 0, 0],
  ],
  ['an escaped line end', `${SCHEMA}relationships: "${KIT.slice(0, 9)}\\\n${KIT.slice(9)}\\\n\n  ${ZOE}"\n`, [2, 0, 0]],
  ['null sections', `${SCHEMA}relationships: ~\nassertions: null\nvalidation:\n`, [0, 0, 0]],
  ['null lists', `${ASSERTIONS}  assertTrue: ~\n  assertFalse: NULL\nvalidation:\n  room:red#guest:\n`, [2, 0, 1]],
  ['retired keys that hold nothing', `validation_tuples: []\nnamespace_configs:\n${WHOLE}`, [2, 1, 0]],
  [
    'null items',
    `${ASSERTIONS}  assertTrue:\n    -\n    - ${KIT}\n    - ~\nvalidation:\n  room:red#guest: [null]\n`,
    [2, 1, 1],
  ],
  ['a no-break space in a value', `note: Note:\u00a0rooms\n${WHOLE}`, [2, 1, 0]],
  ['a byte-order mark', `\ufeff${WHOLE}`, [2, 1, 0]],
  ['CRLF', `${ASSERTIONS}  assertTrue: [\n'${IDA} with\n{"floor": 2}'\n]\n`.replaceAll('\n', '\r\n'), [2, 1, 0]],
  ['CR', WHOLE.replaceAll('\n', '\r'), [2, 1, 0]],
  ['Unicode line separators at the ends of lines', `# Rooms\u2028\n${WHOLE.trimEnd()}\x85\n`, [2, 1, 0]],
  ['a Unicode line separator in quotes', `note: "a\u2028b"\n${WHOLE}`, [2, 1, 0]],
]

/** Files that zed and Clove both reject, with the line, column and message of Clove's error. */
export const REJECTED = [
  [
    'a quote that is never closed',
    `${ASSERTIONS}  assertTrue:\n    - '${KIT}\n`,
    '10:7 invalid YAML: this quote is never closed',
  ],
  [
    'a quote that the next string closes',
    `${ASSERTIONS}  assertTrue:\n    - "${KIT}\n    - "${KIT}"\n`,
    '10:7 invalid YAML: this quote is not closed on its line',
  ],
  ['a document marker in quotes', `a: "b\n---\n"\n${WHOLE}`, '1:4 invalid YAML: this quote is never closed'],
  [
    'a list that is never closed',
    `${ASSERTIONS}  assertTrue: [${KIT}\n  assertFalse: []\n`,
    '9:15 invalid YAML: this `[` is never closed',
  ],
  ['a missing comma', `${ASSERTIONS}  assertTrue: [\n"${KIT}"\n"${KIT}"]\n`, '11:1 invalid YAML'],
  ['a list that starts below its key', `${ASSERTIONS}  assertTrue:\n  [${KIT}]\n`, '10:3 invalid YAML'],
  [
    'a Markdown code fence',
    `\`\`\`yaml\n${WHOLE}\`\`\`\n`,
    '1:1 invalid YAML: remove the lines of a Markdown code fence',
  ],
  [
    'a no-break space after a key',
    `${SCHEMA}relationships:\u00a0${KIT}\n`,
    '5:15 invalid YAML: the character U+00A0 looks like a space',
  ],
  ['a tab as indentation', `${ASSERTIONS}\tassertTrue: []\n`, '9:1 invalid YAML: Tabs'],
  ['a tab as the indentation of a block', `${DATA}\t${ZOE}\n`, '8:1 invalid YAML: Tabs'],
  [
    'text after the start of a block',
    `${SCHEMA}relationships: |- ${KIT}\n`,
    '5:19 invalid YAML: text must start on the line below `|`',
  ],
  ['an unknown escape', `${SCHEMA}relationships: "\\q"\n`, '5:17 invalid YAML'],
  ['a repeated section', `${DATA}relationships: ${ZOE}\n`, '8:1 invalid YAML: this key is already on line 5'],
  ['a repeated list', `${WHOLE}  "assertTrue": []\n`, '11:3 invalid YAML: this key is already on line 9'],
  ['two merge keys', `${ASSERTIONS}  <<: {}\n  <<: {}\n`, '10:3 invalid YAML: this key is already on line 9'],
  ['a merge of text', `${ASSERTIONS}  <<: text\n`, '9:7 `<<` takes keys with values'],
  ['an alias with no anchor', `${ASSERTIONS}  assertTrue: *none\n`, '9:15 no anchor is named `none`'],
  ['bad base64', `${SCHEMA}relationships: !!binary "?"\n`, '5:25 invalid YAML: `!!binary`'],
  ['a number as an assertion', `${ASSERTIONS}  assertTrue: [0x10]\n`, '9:16 invalid relationship `0x10`'],
  [
    'a YAML 1.1 boolean as an assertion',
    `%YAML 1.1\n---\n${ASSERTIONS}  assertTrue: [no]\n`,
    '11:16 invalid relationship `no`',
  ],
  [
    'a wrong assertion in a list that is not indented',
    `${ASSERTIONS}  assertTrue: [\n"${KIT}",\n "${ZOE}"\n]\n`,
    '11:3 Expected relation',
  ],
  [
    'a bad context on a line that is not indented',
    `${ASSERTIONS}  assertTrue:\n    - '${IDA} with\n{floor}'\n`,
    '11:1 the context after `with`',
  ],
  [
    'a bad schema after odd escapes',
    `schema: "/* \\'\\' */ definition user {\\\n\nrelation pal: usr; }"\n`,
    '3:15 object definition `usr` not found',
  ],
]

/** Files that zed reads only in part, or that YAML readers disagree on. zed accepts them, and Clove rejects them. */
export const AMBIGUOUS = [
  [
    'relationships in a second document',
    `${SCHEMA}---\nrelationships: ${KIT}\n`,
    '6:1 a second YAML document starts here',
  ],
  ['text in a second document', `${DATA}---\n${ZOE}\n`, '9:1 a second YAML document starts here'],
  [
    'expected relations under a null key',
    `${DATA}validation:\n  ~: ["${KIT_LINE}"]\n`,
    '9:3 a key under `validation` must be text',
  ],
  [
    'no-break spaces as indentation',
    `${ASSERTIONS}\u00a0\u00a0assertTrue: [${ZOE}]\n`,
    '9:1 invalid YAML: the character U+00A0 looks like a space',
  ],
  ['a broken second document', `${SCHEMA}---\nrelationships: [${KIT}\n`, '6:16 invalid YAML'],
  ['a key to the left of the first', `  schema: "${INLINE_SCHEMA}"\nrelationships: ${KIT}\n`, '2:1 invalid YAML'],
  [
    'a key after a Unicode line separator in a comment',
    `${SCHEMA}# none\u2028relationships: ${KIT}\n`,
    '5:7 invalid YAML: the character U+2028 ends a line',
  ],
]

/** YAML 1.2 that zed rejects and Clove reads. */
export const ONLY_CLOVE = [
  ['the directive of YAML 1.2', `%YAML 1.2\n---\n${WHOLE}`, [2, 1, 0]],
  ['JSON', JSON.stringify({ schema: INLINE_SCHEMA, relationships: KIT, assertions: { assertTrue: [KIT] } }), [1, 1, 0]],
  [
    'JSON with tabs',
    JSON.stringify({ schema: INLINE_SCHEMA, assertions: { assertFalse: [KIT] } }, null, '\t'),
    [0, 1, 0],
  ],
  ['the escape of JSON for a slash', `note: "\\/"\n${WHOLE}`, [2, 1, 0]],
  ['a dot in an anchor', `a: &the.kit ${KIT}\n${ASSERTIONS}  assertTrue: [*the.kit]\n`, [2, 1, 0]],
  ['a tab after a dash', `${ASSERTIONS}  assertTrue:\n    -\t${KIT}\n`, [2, 1, 0]],
  ['a list right after a colon', `${DATA}assertions: {assertTrue:[${KIT}]}\n`, [2, 1, 0]],
]

/** Each `⏎` marks a position inside quotes or brackets where a line may end. The next line may start in any column. */
const REINDENT_TEMPLATE = `note: [⏎a⏎b,⏎{⏎c: 'd⏎e'⏎}⏎]
schema: "${DEFINITIONS.join('⏎')}"
relationships: '${KIT}\n⏎${IDA}[on_floor]⏎'
assertions:
  assertTrue:
    - '${IDA}⏎with⏎{⏎"floor":⏎2⏎}'
    - ${KIT}
  assertFalse: [⏎${ZOE}⏎,⏎"${IDA}⏎with {\\"floor\\":⏎3}"⏎]
validation: {⏎room:blue#guest:⏎[⏎"[user:kit]⏎is <room:blue#guest>",⏎'${IDA_LINE}'⏎],⏎"room:red#guest": [⏎]⏎}
`.replace('\n⏎', '\n\n')
export const REINDENTED_COUNTS = [2, 4, 2]

/** Returns the template with random line breaks and indentation. Its meaning is the same for every seed. */
export function reindented(seed) {
  const random = seeded(seed)
  return REINDENT_TEMPLATE.replace(/⏎/g, () =>
    random(3) === 0 ? ' ' : `${random(4) ? '' : ' '}\n${' '.repeat(random(2) * random(9))}`,
  )
}

/** Returns a valid file with the indentation of one line changed, which may break the file or change its meaning. */
export function withShiftedLine(seed) {
  const random = seeded(seed)
  const lines = reindented(seed).split('\n')
  const outer = lines.flatMap((line, index) => (/^ *(- |[a-zA-Z]+:( |$))/.test(line) && index > 0 ? [index] : []))
  const at = outer[random(outer.length)]
  return lines.with(at, ' '.repeat(random(7)) + lines[at].trimStart()).join('\n')
}
