import { expect, test } from 'vitest'
import { Random } from '../../../test/model/generate/random.js'
import { compileSchema } from '../compile.js'
import { formatSchema } from './format.js'
import { piecesOf } from './layout-tokens.js'
import { tidySchema } from './format-file.js'

const tidy = (text) => tidySchema({ name: 'a.zed', text })

const TIDY = `// Licence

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

test('lays a file out and keeps all that it says', () => {
  const untidy = `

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
  expect(tidy(untidy)).toBe(TIDY)
  expect(tidy(untidy.replaceAll('\n', '\r\n'))).toBe(TIDY)
  expect(tidy(TIDY)).toBe(TIDY)
})

test('leaves a string of several lines as it is', () => {
  const text = 'caveat same(s string) {\n      s == """a  \n   b"""\n  }\n'
  expect(tidy(text)).toBe(text)
})

test('a comment stays with the statement that it is ahead of', () => {
  const text = 'definition one {} /** Two. */ definition two { relation aaa: one /* B. */ relation bbb: one }'
  expect(formatSchema(compileSchema(tidy(text)))).toBe(formatSchema(compileSchema(text)))
})

test('no comment is lost, wherever it is, and a second pass changes nothing', () => {
  const random = new Random(1)
  const pieces = piecesOf({ name: 'a.zed', text: TIDY })
  for (let round = 0; round < 200; round++) {
    const comments = []
    const gap = () => {
      if (!random.chance(0.15)) return random.pick([' ', ' ', '\n', '\n\n  '])
      const label = `c${comments.length}.`
      comments.push(label)
      return random.pick([` // ${label}\n`, ` /* ${label} */ `, `\n\n/* ${label}\n  x */`, ` /**\n* ${label}\n*/\n`])
    }
    const text = pieces.map(({ text }) => (random.chance(0.2) ? gap() : '') + gap() + text).join('')
    const tidied = tidy(text)
    expect(tidied.match(/c\d+\./g) ?? [], text).toEqual(comments)
    expect(tidy(tidied), text).toBe(tidied)
  }
})
