// The data that the tests of command-line tools and of the library give to both servers.
import { stringify } from 'yaml'

/** Laid out as ReadSchema gives it back. */
export const SCHEMA = `use expiration

caveat on_site(badge int, floor int) {
	floor == badge
}

caveat tagged(allowed list<string>, extra map<any>, tag string) {
	tag in allowed && extra.size() > 0
}

/** A page of text. */
definition doc {
	relation folder: folder
	relation author: user
	relation banned: user
	relation viewer: user | user:* | team#member | user with on_site | user with tagged | user with expiration | user with on_site and expiration
	permission edit = author
	permission view = viewer + edit + folder->view - banned
}

definition folder {
	relation parent: folder
	relation viewer: user | user with tagged
	permission view = viewer + parent->view
}

definition team {
	relation member: user | team#member
}

definition user {}`

/** Sorted. Ann reaches `doc:plan` by three paths, and Cy by a caveat and by a folder. */
export const RELATIONSHIPS = [
  'doc:lab#viewer@user:cy[on_site:{"floor":2}]',
  'doc:loan#viewer@user:ed[expiration:2999-01-02T03:04:05.678Z]',
  'doc:loan#viewer@user:fay[on_site:{"floor":3}][expiration:2999-01-02T03:04:05Z]',
  'doc:menu#banned@user:bo',
  'doc:menu#viewer@user:*',
  'doc:notes#viewer@user:gil[tagged:{"allowed":["a","é ✓"],"extra":{"deep":{"half":0.5,"none":null,"on":true}}}]',
  'doc:plan#author@user:ann',
  'doc:plan#folder@folder:work',
  'doc:plan#viewer@team:eng#member',
  'doc:plan#viewer@user:ann',
  'doc:plan#viewer@user:cy[on_site]',
  'folder:root#viewer@user:ann',
  'folder:root#viewer@user:cy',
  'folder:work#parent@folder:root',
  'team:eng#member@user:bo',
]

/** A relationship in the form that `relationship read` prints and `relationship touch` reads. */
export const asLine = (relationship) => relationship.replace('#', ' ').replace('@', ' ')

/** A validation file, as `import` takes it. */
export const VALIDATION_FILE = stringify({ schema: SCHEMA, relationships: RELATIONSHIPS.join('\n') })
