// The three query tabs that both the playground and the live console show.

import type { Tab } from '../ui/tabs.js'
import { CheckPanel } from './check-panel.js'
import { LookupPanel } from './lookup-panel.js'
import type { QueryBackend } from './query-backend.js'
import type { QueryFields } from './query-fields.js'

export const CHECK_TAB = 'Check'

/** `onCheck` must also switch to the Check tab, because the lookup tabs call it to explain a result. */
export function queryTabs(
  backend: QueryBackend,
  checkFields: QueryFields | undefined,
  onCheck: (checkFields: QueryFields) => void,
): Tab[] {
  return [
    [CHECK_TAB, () => <CheckPanel backend={backend} submitted={checkFields} onSubmit={onCheck} />],
    [
      'Who can',
      () => <LookupPanel backend={backend} lookupSide="subject" initialFields={checkFields} onExplain={onCheck} />,
    ],
    [
      'What can',
      () => <LookupPanel backend={backend} lookupSide="resource" initialFields={checkFields} onExplain={onCheck} />,
    ],
  ]
}
