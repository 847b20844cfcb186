import type { Tab } from '../ui/tabs.js'
import type { Asked } from './query-fields.js'
import { CheckPanel } from './check-panel.js'
import { LookupPanel } from './lookup-panel.js'
import type { Oracle } from './query-backend.js'

export const CHECK_TAB = 'Check'

/** `onAsk` is to show the check's tab, too. */
export function questionTabs(oracle: Oracle, asked: Asked | undefined, onAsk: (asked: Asked) => void): Tab[] {
  return [
    [CHECK_TAB, () => <CheckPanel oracle={oracle} asked={asked} onAsk={onAsk} />],
    ['Who can', () => <LookupPanel oracle={oracle} open="subject" like={asked} onExplain={onAsk} />],
    ['What can', () => <LookupPanel oracle={oracle} open="resource" like={asked} onExplain={onAsk} />],
  ]
}
