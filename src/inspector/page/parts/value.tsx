import { createContext, type ComponentChildren, type JSX } from 'preact';
import { useContext, useMemo, useState } from 'preact/hooks';
import { amountSchema, formatAmount } from '../../../ledger/states/amount.js';
import { printable } from '../../../machines/progress/format.js';
import { useLoad } from '../data/load.js';
import { useNetwork, type Site } from '../data/network.js';
import { linkTo } from '../location.js';

const HASH = /^[0-9a-f]{64}$/;
const REF = /^[0-9a-f]{64}:\d{1,9}$/;
const MAX_KEYS = 1_000;
const ITEMS_AT_ONCE = 50;

const Scope = createContext<{ site?: Site; owners?: Record<string, string> }>({});

/** Says whose data is shown within, and asks that node who is behind the confidential keys in it. */
export function Seen({ by, data, children }: { by: Site; data: unknown; children: ComponentChildren }): JSX.Element {
  const { members } = useNetwork();
  const keys = useMemo(() => {
    const found = new Set([...JSON.stringify(data ?? null).matchAll(/"key":"([0-9a-f]{64})"/g)].map(([, key]) => key));
    for (const { party } of members) found.delete(party.key);
    return [...found].slice(0, MAX_KEYS);
  }, [data]);
  const ask = async (): Promise<Record<string, string>> =>
    keys.length === 0 ? {} : by.client.connection.json('POST', '/inspector/owners', { body: { keys } });
  const { value: owners } = useLoad(by.label, ask, keys.join());
  return <Scope.Provider value={{ site: by, owners }}>{children}</Scope.Provider>;
}

/** A name in data is only a label, so a key is named by the network map or by its certificate. */
export function KeyHolder({ publicKey }: { publicKey: string }): JSX.Element {
  const { members, labelOf } = useNetwork();
  const owner = useContext(Scope).owners?.[publicKey];
  const name = members.find(({ party }) => party.key === (owner ?? publicKey))?.party.name;
  const isLegal = name !== undefined && owner === undefined;
  return (
    <span class={isLegal ? 'party' : 'party hidden'} title={`${name ?? 'Its owner is unknown here'}\n${publicKey}`}>
      {name ? labelOf(name) : 'Unknown'}
      {!isLegal && <code>{publicKey.slice(0, 6)}</code>}
    </span>
  );
}

/** A link to a transaction, by its id or by the ref of one of its outputs. */
export function TransactionLink({ to, isRow }: { to: string; isRow?: boolean }): JSX.Element {
  const href = linkTo('transactions', { node: useContext(Scope).site?.label }, to.slice(0, 64));
  return (
    <a class={isRow ? 'mono row-link' : 'mono'} href={href} title={to}>
      {to.slice(0, 8)}
      {to.slice(64)}
    </a>
  );
}

/** Text from outside, with the characters that could reorder or hide it spelt out. */
export function Text({ children }: { children: string }): JSX.Element {
  return <bdi class="text">{children.split('\n').map(printable).join('\n')}</bdi>;
}

function useBrief(value: unknown): JSX.Element | undefined {
  const { members } = useNetwork();
  if (typeof value === 'string' && REF.test(value)) return <TransactionLink to={value} />;
  if (typeof value === 'string' && value !== '') return <Text>{value}</Text>;
  if (typeof value !== 'object' || value === null || Object.keys(value).length === 0)
    return <code class="literal">{JSON.stringify(value)}</code>;
  const { key, name, ...rest } = value as Record<string, unknown>;
  const isTrue = name === undefined || members.some(({ party }) => party.key === key && party.name === name);
  if (typeof key === 'string' && HASH.test(key) && isTrue && Object.keys(rest).length === 0)
    return <KeyHolder publicKey={key} />;
  const { data: sum } = 'minorUnits' in value ? amountSchema.safeParse(value) : {};
  return sum && <span class="amount">{formatAmount(sum)}</span>;
}

function Entries({ value, depth }: { value: object; depth: number }): JSX.Element {
  const [shown, setShown] = useState(ITEMS_AT_ONCE);
  const entries: [string, unknown][] = Object.entries(value);
  return (
    <>
      <dl class="entries">
        {entries.slice(0, shown).map(([name, held]) => (
          <div key={name}>
            <dt>
              <Text>{name}</Text>
            </dt>
            <dd>
              <Value value={held} depth={depth - 1} />
            </dd>
          </div>
        ))}
      </dl>
      {entries.length > shown && (
        <button class="small" onClick={() => setShown(shown * 4)}>
          Show more of {entries.length}
        </button>
      )}
    </>
  );
}

/** Any JSON, with parties, amounts and refs as people read them. What lies below `depth` levels is folded. */
export function Value({ value, depth = 1 }: { value: unknown; depth?: number }): JSX.Element {
  const [isOpen, setOpen] = useState(false);
  const brief = useBrief(value);
  if (brief) return brief;
  const held = value as Record<string, unknown>;
  if (depth > 0) return <Entries value={held} depth={depth} />;
  const names = Object.keys(held);
  const summary = isRecord(held)
    ? `{ ${names.slice(0, 4).join(', ')}${names.length > 4 ? ', …' : ''} }`
    : `${names.length} ${names.length === 1 ? 'item' : 'items'}`;
  return (
    <details onToggle={(event) => setOpen(event.currentTarget.open)}>
      <summary>
        <Text>{summary.slice(0, 120)}</Text>
      </summary>
      {isOpen && <Entries value={held} depth={1} />}
    </details>
  );
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
