// The web console's entry point. One Preact bundle has two modes, and the served page picks one: the playground, which
// evaluates everything in the browser, or the live console, which calls a server's HTTP API.
//
// `playground/` and `live/` hold what belongs to one mode, and the other folders are shared. To add a tab, write its
// panel (live/changes-panel.tsx is an example), and add it to the `tabs` list in live/live-console.tsx or
// playground/playground.tsx. A tab for both modes goes in queries/query-tabs.tsx.

import { render } from 'preact'
import { LiveConsole } from './live/live-console.js'
import { Playground } from './playground/playground.js'

render(document.documentElement.dataset.mode === 'live' ? <LiveConsole /> : <Playground />, document.body)
