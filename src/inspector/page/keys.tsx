import type { JSX } from 'preact';
import { useLayoutEffect } from 'preact/hooks';
import { Dialog } from './parts/dialog.js';

const SHORTCUTS = [
  ['f', 'Flows'],
  ['v', 'Vault'],
  ['d', 'Deliveries'],
  ['p', 'Peers'],
  ['n', 'Start a flow'],
  ['/', 'Find a flow or a transaction by its id'],
  ['j k', 'Next and previous row; Enter opens it'],
  ['[ ]', "Back and forward in a flow's history"],
  ['1 2 3', "A flow's statechart, messages and data"],
  ['t', 'Light or dark'],
  ['?', 'This list'],
] as const;

const TYPING = 'input:not([type=range], [type=radio]), textarea, select, dialog *';

/** Keys that work anywhere but where the user types. */
export function useKeys(handlers: Readonly<Record<string, () => void>>): void {
  useLayoutEffect(() => {
    const listener = (event: KeyboardEvent): void => {
      // Many keyboards need AltGr or Option for brackets, and Windows reports AltGr as Ctrl with Alt.
      const isChord = event.metaKey || (event.ctrlKey && !event.altKey) || (event.altKey && /\w/.test(event.key));
      if (isChord || !Object.hasOwn(handlers, event.key) || (event.target as Element).matches(TYPING)) return;
      event.preventDefault();
      handlers[event.key]?.();
    };
    addEventListener('keydown', listener);
    return () => removeEventListener('keydown', listener);
  });
}

export function useRowKeys(): void {
  const move = (by: number): void => {
    const links = [...document.querySelectorAll<HTMLElement>('a.row-link')];
    const at = links.findIndex((link) => link === document.activeElement);
    links[Math.max(0, at + by)]?.focus();
  };
  useKeys({ j: () => move(1), k: () => move(-1) });
}

export function Shortcuts({ onClose }: { onClose: () => void }): JSX.Element {
  return (
    <Dialog title="Keyboard shortcuts" closeLabel="Close" onClose={onClose}>
      <dl class="shortcuts">
        {SHORTCUTS.map(([keys, meaning]) => (
          <div key={keys}>
            <dt>{meaning}</dt>
            <dd>
              {keys.split(' ').map((key) => (
                <kbd key={key}>{key}</kbd>
              ))}
            </dd>
          </div>
        ))}
      </dl>
    </Dialog>
  );
}
