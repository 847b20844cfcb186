// The schema and the relationships that the scenario asks about.
import { times } from '../../../support/seeded.js'
import { caveat, touch } from '../requests.js'

export const SCHEMA = `use expiration

/** Someone who signs in. */
definition user {}

// Holds from a given level up.
caveat min_level(level int, needed int) {
  level >= needed
}

caveat on_network(address ipaddress, range string) {
  address.in_cidr(range)
}

caveat has_tag(tags map<string>) {
  tags["team"] == "red"
}

caveat typed(flag bool, ratio double, size uint, blob bytes, wait duration, at timestamp, names list<string>, extra any) {
  flag && ratio > 0.5 && int(ratio) < 3 && size == size && blob == b"hi" && wait > duration("1m") && at > timestamp("2020-01-01T00:00:00Z") && "ana" in names && extra == 1.0
}

definition group {
  relation member: user | group#member
}

definition folder {
  relation parent: folder
  relation viewer: user | group#member
  permission view = viewer + parent->view
}

/** A document. */
definition doc {
  /** Where it is kept. */
  relation folder: folder
  relation owner: user
  relation viewer: user | user:* | group#member | user with min_level | user with on_network | user with has_tag | user with typed | user:* with min_level
  relation guest: user with expiration | user with min_level and expiration
  relation auditor: user with min_level
  relation banned: user | user with min_level
  relation team: group | group:*

  /** Who may read it. */
  permission view = (viewer + guest + owner + folder->view) - banned
  permission edit = owner
  permission approve = owner & viewer
  permission view_all = folder.all(view)
  permission view_any = folder.any(view)
  permission nothing = nil
}

definition item {
  relation holder: user | group#member | user with min_level | user with expiration
  relation keeper: user
  permission use_it = holder + keeper
}

definition acme/report {
  relation reader: user
}
`

export const FUTURE = { optionalExpiresAt: '2100-01-02T03:04:05Z' }
export const PAST = { optionalExpiresAt: '2001-01-01T00:00:00Z' }

export const RELATIONSHIPS = [
  touch('group:eng#member@user:ben'),
  touch('group:eng#member@group:ops#member'),
  touch('group:ops#member@user:cy'),
  touch('folder:root#viewer@user:dee'),
  touch('folder:sub#parent@folder:root'),
  touch('folder:sub#viewer@user:eve'),
  touch('doc:plan#folder@folder:sub'),
  touch('doc:plan#owner@user:ana'),
  touch('doc:plan#viewer@group:eng#member'),
  touch('doc:plan#banned@user:cy'),
  touch('doc:both#folder@folder:root'),
  touch('doc:both#folder@folder:sub'),
  touch('doc:both#owner@user:ana'),
  touch('doc:both#viewer@user:ana'),
  touch('doc:open#viewer@user:*'),
  touch('doc:open#banned@user:cy'),
  touch('doc:open#banned@user:fay', caveat('min_level', { needed: 5 })),
  touch('doc:open#team@group:*'),
  touch('doc:secret#viewer@user:gil', caveat('min_level', { needed: 3 })),
  touch('doc:secret#viewer@user:hal', caveat('on_network', { range: '10.0.0.0/8' })),
  touch('doc:secret#viewer@user:ida', caveat('has_tag')),
  touch('doc:typed#viewer@user:jo', caveat('typed')),
  touch('doc:ranked#viewer@user:*', caveat('min_level', { needed: 9 })),
  touch('doc:visit#guest@user:kim', FUTURE),
  touch('doc:visit#guest@user:lee', PAST),
  touch('doc:visit#guest@user:max', { ...FUTURE, ...caveat('min_level', { needed: 1 }) }),
  touch('acme/report:a/b_c|d-e=f+G#reader@user:ana'),
  ...times(7, (n) => touch(`item:p${n}#holder@user:pat`)),
  ...times(5, (n) => touch(`item:shared#keeper@user:u${n}`)),
]
