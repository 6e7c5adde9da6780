import type { JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { describeVersions } from '../../../client/describe-versions.js';
import type { PeerDescription } from '../../../client/protocol.js';
import { useLoad } from '../data/load.js';
import { useNetwork, type Site } from '../data/network.js';
import { adjust, linkTo } from '../location.js';
import { Select } from '../parts/controls.js';
import { capitalised, Empty, Status, Waiting } from '../parts/notices.js';
import { Text } from '../parts/value.js';

const EVERY_MS = 2_000;

function PeerRow({ peer, node }: { peer: PeerDescription; node: string }): JSX.Element {
  const { labelOf } = useNetwork();
  const { party, notary, connected, problem, versions, owed = 0 } = peer;
  const words = capitalised(describeVersions(peer));
  return (
    <tr>
      <td title={party.name}>{labelOf(party.name)}</td>
      <td>{notary ? 'Notary' : 'Member'}</td>
      <td>
        {connected !== undefined && (
          <Status status={connected ? 'completed' : 'failed'} label={connected ? 'Connected' : 'Down'} />
        )}{' '}
        {problem && <Text>{problem.message}</Text>}
      </td>
      <td>{versions?.length ? <Status status="held" label={words} /> : <span class="muted">{words}</span>}</td>
      <td class="number">{owed > 0 ? <a href={linkTo('deliveries', { node, party: party.name })}>{owed}</a> : 0}</td>
    </tr>
  );
}

/** The other members, and who among them lacks a version of a contract. */
export function PeersView({ site }: { site: Site }): JSX.Element {
  const { sites } = useNetwork();
  // Links and versions change without a commit of any flow, so this goes by the clock.
  const [round, setRound] = useState(0);
  useEffect(() => {
    const timer = setInterval(() => setRound((count) => count + Number(!document.hidden)), EVERY_MS);
    return () => clearInterval(timer);
  }, []);
  const { value: peers, error } = useLoad(site.label, () => site.client.peers(), String(round));
  return (
    <div class="page">
      <header>
        <h1>Peers</h1>
        {sites.length > 1 && (
          <>
            <span class="muted">of</span>
            <Select
              label="Node"
              value={site.label}
              options={sites.map(({ label }) => label)}
              onChange={(node) => adjust({ node })}
            />
          </>
        )}
      </header>
      <div class="card scrolls">
        {!peers ? (
          <Waiting error={error} />
        ) : peers.length === 0 ? (
          <Empty title="The network has no other member" />
        ) : (
          <table class="peers">
            <thead>
              <tr>
                <th>Peer</th>
                <th>Role</th>
                <th>Link</th>
                <th>Versions of contracts</th>
                <th class="number">Owed</th>
              </tr>
            </thead>
            <tbody>
              {peers.map((peer) => (
                <PeerRow key={peer.party.key} peer={peer} node={site.label} />
              ))}
            </tbody>
          </table>
        )}
      </div>
    </div>
  );
}
