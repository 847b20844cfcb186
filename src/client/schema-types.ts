// Type-level code that narrows the client's arguments to the names in a schema, using the type that `clove schema
// types` generates. Without a generated type, any string is accepted.

/** The shape of the type that `clove schema types` generates. Pass that type to `open` or `connect`. */
export interface SchemaTypes {
  /** For each object type: its relations, each with its allowed subject types, and the names of its permissions. */
  readonly definitions: {
    readonly [type: string]: {
      readonly relations: { readonly [relation: string]: string }
      readonly permissions: string
    }
  }
  /** The parameters of each caveat. */
  readonly caveats: { readonly [caveat: string]: object }
}

type IsUntyped<S extends SchemaTypes> = string extends keyof S['definitions'] ? true : false
type IfTyped<S extends SchemaTypes, Typed, Otherwise> = IsUntyped<S> extends true ? Otherwise : Typed

export type TypeName<S extends SchemaTypes> = keyof S['definitions'] & string
export type RelationName<S extends SchemaTypes, T> =
  T extends TypeName<S> ? keyof S['definitions'][T]['relations'] & string : never
export type PermissionName<S extends SchemaTypes, T> = IfTyped<
  S,
  T extends TypeName<S> ? S['definitions'][T]['permissions'] : never,
  string
>

/** The names that can be checked on an object type: its permissions and its relations. */
export type Checkable<S extends SchemaTypes, T> = IfTyped<S, PermissionName<S, T> | RelationName<S, T>, string>

/** An object, written `type:id`. A subject may also be a subject set, written `type:id#relation`. */
export type Reference<S extends SchemaTypes> = IfTyped<S, `${TypeName<S>}:${string}`, string>
export type TypeOf<R> = R extends `${infer T}:${string}` ? T : string

/** `type`, or `type#relation` for subject sets. */
export type SubjectType<S extends SchemaTypes> = IfTyped<
  S,
  { [T in TypeName<S>]: T | `${T}#${Checkable<S, T>}` }[TypeName<S>],
  string
>

type AnyCaveat<S extends SchemaTypes> = S['caveats'][keyof S['caveats']]
type KeysOf<U> = U extends unknown ? keyof U : never
type ValueAt<U, K> = U extends unknown ? (K extends keyof U ? U[K] : never) : never

/**
 * Values for caveat parameters. Any JSON value is accepted, and so are a Date for a timestamp, a bigint for an integer
 * and a Uint8Array for bytes.
 */
export type Context<S extends SchemaTypes = SchemaTypes> = IfTyped<
  S,
  [AnyCaveat<S>] extends [never]
    ? Record<string, never>
    : { readonly [K in KeysOf<AnyCaveat<S>>]?: ValueAt<AnyCaveat<S>, K> },
  { readonly [parameter: string]: unknown }
>

type CaveatInput<S extends SchemaTypes> = IfTyped<
  S,
  { [C in keyof S['caveats']]: { readonly name: C; readonly context?: Partial<S['caveats'][C]> } }[keyof S['caveats']],
  { readonly name: string; readonly context?: Context }
>

interface RelationshipFields<S extends SchemaTypes, Resource, Relation, Subject> {
  readonly resource: Resource
  readonly relation: Relation
  readonly subject: Subject
  readonly caveat?: CaveatInput<S>
  /** When the relationship expires, as a Date or as RFC 3339 text. */
  readonly expiresAt?: Date | string
}

type AllowedSubject<
  S extends SchemaTypes,
  T extends TypeName<S>,
  R extends string,
> = `${S['definitions'][T]['relations'][R]}:${string}`

/** A relationship written as an object, which is the form that reads return. */
export type RelationshipObject<S extends SchemaTypes> = IfTyped<
  S,
  {
    [T in TypeName<S>]: {
      [R in RelationName<S, T>]: RelationshipFields<S, `${T}:${string}`, R, AllowedSubject<S, T, R>>
    }[RelationName<S, T>]
  }[TypeName<S>],
  RelationshipFields<S, string, string, string>
>

/**
 * A relationship, written as an object or as text. The text form is `page:a#viewer@user:ann`, optionally followed by
 * `[caveat:{…}]` and `[expiration:…]`.
 */
export type RelationshipInput<S extends SchemaTypes = SchemaTypes> =
  | RelationshipObject<S>
  | IfTyped<
      S,
      {
        [T in TypeName<S>]: {
          [R in RelationName<S, T>]: `${T}:${string}#${R}@${AllowedSubject<S, T, R>}`
        }[RelationName<S, T>]
      }[TypeName<S>],
      string
    >
