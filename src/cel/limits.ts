// The limits on the size of an expression and on the cost of evaluating it. docs/caveats.md lists those for caveats.

/** The length of an expression, both as it is written and as it is reprinted. */
export const MAX_CHARACTERS = 100_000
/** The depth of the syntax tree. A chain of `&&`, or of `||`, is one level. */
export const MAX_NESTING = 250
/** The number of names in the type that a macro loops over. `list<map<int>>` has four, with the type of the keys. */
export const MAX_TYPE_SIZE = 400
/** The cost of one evaluation of a caveat. A step is about one operator applied to small values. */
export const MAX_CAVEAT_STEPS = 100_000_000
/** The cost of one evaluation of an expression in a role, a proxy rule or a sync file. */
export const MAX_RULE_STEPS = 20_000_000
