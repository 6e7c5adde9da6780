import type { JSX } from 'preact';
import { hasEnded } from '../../../runtime/rows.js';
import type { FlowLine, FlowLines } from '../../protocol.js';
import { useLive } from '../data/load.js';
import { useNetwork, type Site } from '../data/network.js';
import { useRowKeys } from '../keys.js';
import { Pager } from '../parts/controls.js';
import { Icon } from '../parts/icon.js';
import { Empty, Status, Waiting } from '../parts/notices.js';
import { Elapsed, Time } from '../parts/time.js';
import { Text } from '../parts/value.js';
import { linkTo, type PageLocation } from '../location.js';
import { Filters, flowQuery } from './filters.js';
import { waitInWords } from './status.js';

const PAGE = 50;

type Row = FlowLine & { readonly node: string };

/** One page of the flows of several nodes. A cursor is a time and an id, so it means the same to each. */
async function loadPage(sites: readonly Site[], here: PageLocation): Promise<{ rows: Row[]; next?: string }> {
  const query = { ...flowQuery(here), limit: String(PAGE) };
  const pages = await Promise.all(sites.map((site) => site.read<FlowLines>('flows', query)));
  const all = pages.flatMap(({ flows }, index) => flows.map((flow) => ({ ...flow, node: sites[index]?.label ?? '' })));
  const rows = all.sort((a, b) => (a.startedAt + a.id < b.startedAt + b.id ? 1 : -1)).slice(0, PAGE);
  const hasMore = all.length > PAGE || pages.some((page) => page.hasMore);
  return { rows, next: hasMore ? rows.at(-1)?.cursor : undefined };
}

function FlowRow({ flow, showsNode }: { flow: Row; showsNode: boolean }): JSX.Element {
  const { labelOf } = useNetwork();
  const { id, name, node, status, peers, waits, error, step, startedAt, updatedAt } = flow;
  const detail = error?.message ?? (waits[0] ? waitInWords(waits[0], labelOf) : step);
  const others = peers.map(labelOf).join(', ');
  return (
    <tr>
      <td>
        <Status status={status} />
      </td>
      <td class="clip">
        <a class="row-link" href={linkTo('flows', { node }, id)}>
          {name}
        </a>
        {detail && (
          <small class="clip" title={detail}>
            <Text>{detail}</Text>
          </small>
        )}
      </td>
      {showsNode && <td class="clip">{node}</td>}
      <td class="clip muted" title={others}>
        {others}
      </td>
      <td class="mono muted">…{id.slice(-8)}</td>
      <td class="number muted">
        <Time at={startedAt} />
      </td>
      <td class="number muted">
        <Elapsed from={startedAt} to={hasEnded({ status }) ? updatedAt : undefined} />
      </td>
    </tr>
  );
}

function NoFlows({ here: { query } }: { here: PageLocation }): JSX.Element {
  const { node, ...filters } = query;
  return Object.keys(filters).length > 0 ? (
    <Empty title="No flow matches">
      <a href={linkTo('flows')}>Clear the filters</a>
    </Empty>
  ) : (
    <Empty title="No flows yet">
      They appear here as they start. <a href={linkTo('start', { node })}>Start one</a>
    </Empty>
  );
}

export function FlowList({ here }: { here: PageLocation }): JSX.Element {
  const { sites, faults } = useNetwork();
  const { query } = here;
  const chosen = sites.filter(({ label }) => (query.node ?? label) === label);
  const answering = chosen.filter(({ label }) => !Object.hasOwn(faults, label));
  const { value, error } = useLive(chosen, JSON.stringify(query), () =>
    loadPage(answering.length > 0 ? answering : chosen, here),
  );
  useRowKeys();
  return (
    <div class="page">
      <header>
        <h1>Flows</h1>
        {answering.length > 0 && !error && <span class="live">Live</span>}
        <a class="button primary end" href={linkTo('start', { node: query.node })}>
          <Icon name="plus" /> Start a flow
        </a>
      </header>
      <Filters here={here} />
      <div class="card scrolls">
        {!value ? (
          <Waiting error={error} />
        ) : value.rows.length === 0 ? (
          <NoFlows here={here} />
        ) : (
          <table class="flows">
            <thead>
              <tr>
                <th class="status">Status</th>
                <th>Flow</th>
                {sites.length > 1 && <th class="site">Node</th>}
                <th class="peers">With</th>
                <th class="id">Id</th>
                <th class="number started">Started</th>
                <th class="number took">Duration</th>
              </tr>
            </thead>
            <tbody>
              {value.rows.map((flow) => (
                <FlowRow key={flow.node + flow.id} flow={flow} showsNode={sites.length > 1} />
              ))}
            </tbody>
          </table>
        )}
      </div>
      <Pager here={here} next={value?.next} />
    </div>
  );
}
