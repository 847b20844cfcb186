/** Holds for the text as written and as reprinted. */
export const MOST_CHARACTERS = 100_000
/** Levels of the syntax tree. A chain of `&&`, or of `||`, is one level. */
export const MOST_NESTING = 250
/** The parts of the type that a macro ranges over. `list<map<int>>` has four, with the type of the keys. */
export const MAX_TYPE_PARTS = 400
/** The work allowed to one evaluation of a caveat. A step is about one operator applied to small values. */
export const MAX_STEPS = 100_000_000
/** The same for an expression of a role, a proxy rule or a sync file. */
export const MAX_RULE_STEPS = 20_000_000
