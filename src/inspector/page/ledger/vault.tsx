import type { JSX } from 'preact';
import type { VaultPage, VaultQuery, VaultState } from '../../../machines/vault.js';
import { inPlainWords } from '../../../machines/progress/outline.js';
import { useLive } from '../data/load.js';
import { useNetwork, type Site } from '../data/network.js';
import { useRowKeys } from '../keys.js';
import { Copy, Pager, PartySelect, Segments, Select, type Option } from '../parts/controls.js';
import { Empty, Waiting } from '../parts/notices.js';
import { Time } from '../parts/time.js';
import { isRecord, Seen, Text, TransactionLink, Value } from '../parts/value.js';
import { adjust, linkTo, type PageLocation } from '../location.js';

const PAGE = 50;
const MAX_COLUMNS = 8;

const STATUSES: Option[] = [
  ['', 'Unconsumed'],
  ['consumed', 'Consumed'],
  ['all', 'All'],
];

/** Where the address names no type, the first that has a state to show. */
async function loadPage({ client, stateTypes }: Site, { query }: PageLocation): Promise<VaultPage & { type?: string }> {
  const { type: chosen, status, party: participant, cursor } = query;
  const asked = JSON.parse(JSON.stringify({ status, participant, cursor })) as VaultQuery;
  for (const type of chosen ? [chosen] : stateTypes) {
    const page = await client.vault.query(type, { ...asked, newestFirst: true, limit: PAGE });
    if (page.states.length > 0) return { ...page, type };
  }
  return { states: [], type: chosen ?? stateTypes[0] };
}

function StateStatus({ state, node }: { state: VaultState; node: string }): JSX.Element {
  const { consumedBy, lockedBy, ours } = state;
  if (consumedBy) {
    return (
      <span class="muted">
        Consumed by <TransactionLink to={consumedBy} />
      </span>
    );
  }
  if (lockedBy) return <a href={linkTo('flows', { node }, lockedBy)}>Locked by a flow</a>;
  return <span class={ours ? 'pill completed' : 'pill killed'}>{ours ? 'Ours' : 'Observed'}</span>;
}

function States({ states, node }: { states: readonly VaultState[]; node: string }): JSX.Element {
  const names = [...new Set(states.flatMap(({ data }) => (isRecord(data) ? Object.keys(data) : [])))];
  const fits = names.length <= MAX_COLUMNS && states.every(({ data }) => isRecord(data));
  const cellsOf = (data: unknown): unknown[] =>
    fits ? names.map((name) => (data as Record<string, unknown>)[name]) : [data];
  return (
    <table class="states">
      <thead>
        <tr>
          <th>State</th>
          {(fits ? names : ['data']).map((name) => (
            <th key={name}>
              <Text>{inPlainWords(name)}</Text>
            </th>
          ))}
          <th>Standing</th>
          <th class="number">Recorded</th>
        </tr>
      </thead>
      <tbody>
        {states.map((state) => (
          <tr key={state.ref}>
            <td>
              <TransactionLink to={state.ref} isRow /> <Copy text={state.ref} what="ref" />
            </td>
            {cellsOf(state.data).map((cell, index) => (
              <td key={index}>{cell !== undefined && <Value value={cell} depth={0} />}</td>
            ))}
            <td>
              <StateStatus state={state} node={node} />
            </td>
            <td class="number muted">
              <Time at={state.recordedAt} />
            </td>
          </tr>
        ))}
      </tbody>
    </table>
  );
}

export function VaultView({ site, here }: { site: Site; here: PageLocation }): JSX.Element {
  const { sites } = useNetwork();
  const { query } = here;
  const { value, error } = useLive([site], JSON.stringify(query), () => loadPage(site, here));
  const type = query.type ?? value?.type;
  const change = (name: string) => (next: string) => adjust({ type, [name]: next, cursor: undefined });
  useRowKeys();
  return (
    <div class="page">
      <header>
        <h1>Vault</h1>
        {sites.length > 1 && (
          <>
            <span class="muted">of</span>
            <Select
              label="Node"
              value={site.label}
              options={sites.map(({ label }) => label)}
              onChange={change('node')}
            />
          </>
        )}
      </header>
      <div class="filters">
        <Segments label="Status" value={query.status} options={STATUSES} onChange={change('status')} />
        {site.stateTypes.length > 0 && (
          <Select label="Type" value={type ?? site.stateTypes[0]} options={site.stateTypes} onChange={change('type')} />
        )}
        <PartySelect value={query.party} onChange={change('party')} />
      </div>
      <div class="card scrolls">
        {!value ? (
          <Waiting error={error} />
        ) : value.states.length === 0 ? (
          <Empty title="No states">
            {site.label} has no {query.status === 'all' ? '' : (query.status ?? 'unconsumed')} {query.type ?? 'state'}
            {query.party && ' that this party takes part in'}.
          </Empty>
        ) : (
          <Seen by={site} data={value}>
            <States states={value.states} node={site.label} />
          </Seen>
        )}
      </div>
      <Pager here={{ ...here, query: { ...query, type } }} next={value?.next} />
    </div>
  );
}
