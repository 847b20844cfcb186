// A modal confirmation dialog, used through the `useConfirm` hook.

import type { ComponentChildren } from 'preact'
import { useLayoutEffect, useRef, useState } from 'preact/hooks'

interface ConfirmRequest {
  readonly title: string
  readonly body: ComponentChildren
  /** The label of the button that confirms. */
  readonly action: string
}

function Dialog({
  title,
  body,
  action,
  onClose,
}: ConfirmRequest & { readonly onClose: (isConfirmed: boolean) => void }) {
  const dialog = useRef<HTMLDialogElement>(null)
  useLayoutEffect(() => dialog.current?.showModal(), [])
  // Cancel comes first, so that it gets the focus.
  return (
    <dialog
      ref={dialog}
      aria-label={title}
      onClose={({ currentTarget }) => onClose(currentTarget.returnValue === 'yes')}
    >
      <h2>{title}</h2>
      {body}
      <div class="bar end">
        <button type="button" onClick={() => dialog.current?.close()}>
          Cancel
        </button>
        <button type="button" class="danger" onClick={() => dialog.current?.close('yes')}>
          {action}
        </button>
      </div>
    </dialog>
  )
}

let dialogCount = 0

/** Returns the dialog element to render, and a function that opens it and resolves to true if the user confirms. */
export function useConfirm(): [dialog: ComponentChildren, confirm: (request: ConfirmRequest) => Promise<boolean>] {
  const [dialog, setDialog] = useState<ComponentChildren>()
  // A dialog's close event fires a frame late, when the next dialog may already have replaced it. So each dialog
  // removes only itself.
  const confirm = (request: ConfirmRequest): Promise<boolean> =>
    new Promise<boolean>((resolve) => {
      function onClose(isConfirmed: boolean): void {
        setDialog((shown: ComponentChildren) => (shown === thisDialog ? undefined : shown))
        resolve(isConfirmed)
      }
      const thisDialog = <Dialog key={++dialogCount} {...request} onClose={onClose} />
      setDialog(thisDialog)
    })
  return [dialog, confirm]
}
