// The flags of the `clove context` commands.

import { flag } from '../flags/table.js'
import { SWITCH } from '../flags/types.js'

export const LIST_FLAGS = { 'reveal-tokens': flag(SWITCH, 'false', 'Show the tokens whole') }
