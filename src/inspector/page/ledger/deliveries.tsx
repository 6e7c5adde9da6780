import type { JSX } from 'preact';
import type { PeerDescription } from '../../../client/protocol.js';
import type { DeliveryInfo, DeliveryPage } from '../../../node/callers/deliveries.js';
import { useLive } from '../data/load.js';
import { useNetwork, type Site } from '../data/network.js';
import { useRowKeys } from '../keys.js';
import { Pager, Segments, Select, type Option } from '../parts/controls.js';
import { Empty, Status, Waiting } from '../parts/notices.js';
import { Time } from '../parts/time.js';
import { Text, TransactionLink } from '../parts/value.js';
import { adjust, linkTo, type PageLocation } from '../location.js';

const PAGE = '50';

async function loadPage({ client }: Site, here: PageLocation): Promise<DeliveryPage & { peers: PeerDescription[] }> {
  const query = { peer: here.query.party, cursor: here.query.cursor, limit: PAGE };
  const [page, peers] = await Promise.all([
    client.connection.json<DeliveryPage>('GET', '/deliveries', { query }),
    client.peers(),
  ]);
  return { ...page, peers };
}

function DeliveryRow({ delivery, node }: { delivery: DeliveryInfo; node: string }): JSX.Element {
  const { labelOf } = useNetwork();
  const { flowId, txId, peer, since, status, problem } = delivery;
  return (
    <tr>
      <td>
        <a class="row-link" href={linkTo('flows', { node }, flowId)}>
          <Status status={status} label={status === 'held' ? undefined : 'Owed'} />
        </a>
      </td>
      <td>{txId && <TransactionLink to={txId} />}</td>
      <td title={peer}>{labelOf(peer)}</td>
      <td>{problem ? <Text>{problem.message}</Text> : <span class="muted">No answer yet</span>}</td>
      <td class="number">
        <Time at={since} />
      </td>
    </tr>
  );
}

/** The transactions that a node owes its peers. */
export function DeliveriesView({ site, here }: { site: Site; here: PageLocation }): JSX.Element {
  const { sites, labelOf } = useNetwork();
  const { query } = here;
  const { value, error } = useLive([site], JSON.stringify(query), () => loadPage(site, here));
  const change = (name: string) => (next: string) => adjust({ [name]: next, cursor: undefined });
  const owedPeers = (value?.peers ?? [])
    .filter(({ party, owed = 0 }) => owed > 0 || party.name === query.party)
    .map(({ party, owed = 0 }): Option => [party.name, `${labelOf(party.name)}: ${owed}`]);
  useRowKeys();
  return (
    <div class="page">
      <header>
        <h1>Deliveries</h1>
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
        <Segments label="Peer" value={query.party} options={[['', 'All'], ...owedPeers]} onChange={change('party')} />
      </div>
      <div class="card scrolls">
        {!value ? (
          <Waiting error={error} />
        ) : value.deliveries.length === 0 ? (
          <Empty title="Nothing is owed">
            A transaction is listed here while the node waits for a peer to take it.
          </Empty>
        ) : (
          <table class="deliveries">
            <thead>
              <tr>
                <th>Status</th>
                <th>Transaction</th>
                <th>Peer</th>
                <th>Problem</th>
                <th class="number">Since</th>
              </tr>
            </thead>
            <tbody>
              {value.deliveries.map((delivery) => (
                <DeliveryRow key={delivery.flowId} delivery={delivery} node={site.label} />
              ))}
            </tbody>
          </table>
        )}
      </div>
      <Pager here={here} next={value?.next} />
    </div>
  );
}
