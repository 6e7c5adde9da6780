import type { ComponentChildren, JSX } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';

interface Props {
  readonly title: string;
  readonly closeLabel: string;
  readonly onClose: () => void;
  readonly action?: ComponentChildren;
  readonly children: ComponentChildren;
}

export function Dialog({ title, closeLabel, onClose, action, children }: Props): JSX.Element {
  const dialog = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} class="card" aria-label={title} onClose={onClose}>
      <h2>{title}</h2>
      {children}
      <div class="buttons">
        <button onClick={() => dialog.current?.close()}>{closeLabel}</button>
        {action}
      </div>
    </dialog>
  );
}
