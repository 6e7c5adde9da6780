import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { useNetwork } from '../data/network.js';
import { linkWith, type PageLocation } from '../location.js';
import { Icon } from './icon.js';

/** A value, and what it is called if that differs. */
export type Option = string | readonly [value: string, label: string];

interface Choice {
  readonly label: string;
  readonly value?: string;
  readonly options: readonly Option[];
  readonly onChange: (value: string) => void;
}

function pairOf(option: Option): readonly [string, string] {
  return typeof option === 'string' ? [option, option] : option;
}

export function Select({ label, value = '', options, onChange }: Choice): JSX.Element {
  const pairs = options.map(pairOf);
  // A link may name what is not on offer, and the control must not claim to show something else.
  if (!pairs.some(([each]) => each === value)) pairs.push([value, value]);
  return (
    <select aria-label={label} value={value} onChange={(event) => onChange(event.currentTarget.value)}>
      {pairs.map(([each, text]) => (
        <option key={each} value={each}>
          {text}
        </option>
      ))}
    </select>
  );
}

export function Segments({ label, value = '', options, onChange }: Choice): JSX.Element {
  return (
    <div class="segments" role="group" aria-label={label}>
      {options.map(pairOf).map(([each, text]) => (
        <button key={each} type="button" aria-pressed={each === value} onClick={() => onChange(each)}>
          {text}
        </button>
      ))}
    </div>
  );
}

export function PartySelect(props: Pick<Choice, 'value' | 'onChange'>): JSX.Element {
  const { members, labelOf } = useNetwork();
  const options = members.map(({ party }): Option => [party.name, labelOf(party.name)]);
  return <Select {...props} label="Party" options={[['', 'Any party'], ...options]} />;
}

export function Pager({ here, next }: { here: PageLocation; next?: string }): JSX.Element | null {
  if (!here.query.cursor && !next) return null;
  return (
    <nav class="pager" aria-label="Pages">
      {here.query.cursor && (
        <a class="button" href={linkWith(here, { cursor: undefined })}>
          <Icon name="left" /> Newest
        </a>
      )}
      {next && (
        <a class="button" href={linkWith(here, { cursor: next })}>
          Older <Icon name="right" />
        </a>
      )}
    </nav>
  );
}

export function Copy({ text, what }: { text: string; what: string }): JSX.Element | null {
  const [isCopied, setCopied] = useState(false);
  // A page that came over plain HTTP from another host has no clipboard.
  if (!isSecureContext) return null;
  const copy = (): void =>
    void navigator.clipboard.writeText(text).then(
      () => setCopied(true),
      () => setCopied(false),
    );
  return (
    <button class="quiet small" title={`Copy the ${what}`} onClick={copy} onBlur={() => setCopied(false)}>
      <Icon name={isCopied ? 'tick' : 'copy'} />
    </button>
  );
}
