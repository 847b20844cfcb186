import { expect, test } from 'vitest'
import { Random } from '../../../test/model/generate/random.js'
import { compileSchema } from '../compile.js'
import { formatSchema } from './format.js'
import { formatSchemaFile } from './format-file.js'
import { readLayoutTokens } from './layout-tokens.js'

const format = (text) => formatSchemaFile({ name: 'a.zed', text })

const FORMATTED = `// Licence

use import
use partial
use expiration

import "people/user.zed" // everyone

/**
 * Shared.
 */
partial viewable {
\trelation viewer: app/user:* | team#... with late and expiration // direct
}

definition empty {}

definition page { // note
\t...viewable

\t/* two */
\tpermission view: user = (viewer + parent->view) &
\t\tparent.all(view) - // why
\t\tnil
\t// last
}

caveat late(hours list<int>, m map<any>) {
\t// inside
\thours[0] > 1 &&
\t  m.a == "}"
}

// end
`

test('formats a file and keeps all of its content', () => {
  const unformatted = `

// Licence


use import;use partial
  use   expiration

import   "people/user.zed"   // everyone
      /**
  * Shared.  
        */ partial viewable
{

relation viewer:app / user : *|team # ... with late and expiration ; // direct
}definition empty {

}
definition page{ // note
... viewable


/* two */ permission view:user=( viewer+parent -> view )
    &parent . all ( view )- // why
 nil
// last

}
caveat late( hours list < int >,m map<any>
) {
      // inside
      hours[0] > 1 &&
        m.a == "}" }
// end`
  expect(format(unformatted)).toBe(FORMATTED)
  expect(format(unformatted.replaceAll('\n', '\r\n'))).toBe(FORMATTED)
  expect(format(FORMATTED)).toBe(FORMATTED)
})

test('leaves a string of several lines as it is', () => {
  const text = 'caveat same(s string) {\n      s == """a  \n   b"""\n  }\n'
  expect(format(text)).toBe(text)
})

test('a comment stays with the statement that follows it', () => {
  const text = 'definition one {} /** Two. */ definition two { relation aaa: one /* B. */ relation bbb: one }'
  expect(formatSchema(compileSchema(format(text)))).toBe(formatSchema(compileSchema(text)))
})

test('no comment is lost, wherever it is, and a second pass changes nothing', () => {
  const random = new Random(1)
  const tokens = readLayoutTokens({ name: 'a.zed', text: FORMATTED })
  for (let round = 0; round < 200; round++) {
    const comments = []
    const gap = () => {
      if (!random.chance(0.15)) return random.pick([' ', ' ', '\n', '\n\n  '])
      const label = `c${comments.length}.`
      comments.push(label)
      return random.pick([` // ${label}\n`, ` /* ${label} */ `, `\n\n/* ${label}\n  x */`, ` /**\n* ${label}\n*/\n`])
    }
    const text = tokens.map(({ text }) => (random.chance(0.2) ? gap() : '') + gap() + text).join('')
    const formatted = format(text)
    expect(formatted.match(/c\d+\./g) ?? [], text).toEqual(comments)
    expect(format(formatted), text).toBe(formatted)
  }
})
