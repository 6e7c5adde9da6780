import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { PartitureError } from '../../../base/errors.js';
import { hasEnded } from '../../../runtime/rows.js';
import type { FlowStory } from '../../protocol.js';
import { useAction } from '../data/load.js';
import { useNetwork, type Site } from '../data/network.js';
import { Copy } from '../parts/controls.js';
import { Dialog } from '../parts/dialog.js';
import { Notice, Status } from '../parts/notices.js';
import { Elapsed, Time } from '../parts/time.js';
import { TransactionLink } from '../parts/value.js';
import { linkTo } from '../location.js';

const ORIGINS = { caller: 'a caller', peer: 'a peer', schedule: 'a scheduled state', node: 'the node' };
const MAX_TRANSACTIONS = 6;

export function FlowHeader({ site, story: { flow, turns } }: { site: Site; story: FlowStory }): JSX.Element {
  const { labelOf } = useNetwork();
  const { run, isBusy, error } = useAction();
  const [isAsking, setAsking] = useState(false);
  /** Why the node wants a kill to be forced. */
  const [risk, setRisk] = useState<string>();
  const { id, name, version, status, origin, peers, startedAt, updatedAt } = flow;
  const recorded = [...new Set(turns.flatMap(({ transactions }) => transactions))];
  const isAdmin = site.rights.includes('admin');
  const guard = {
    disabled: isBusy || !isAdmin,
    title: isAdmin ? undefined : 'This needs a token with the right admin.',
  };
  const act = (verb: 'retry' | 'kill', body?: { force: true }): void => {
    setAsking(false);
    setRisk(undefined);
    run(() =>
      site.client.connection.json('POST', `/flows/${id}/${verb}`, { body }).catch((thrown: PartitureError) => {
        if (thrown.code !== 'FORCE_REQUIRED') throw thrown;
        setRisk(thrown.message);
      }),
    );
  };
  return (
    <>
      <header>
        <a class="crumb" href={linkTo('flows')}>
          Flows
        </a>
        <h1>{name}</h1>
        <Status status={status} />
        <div class="buttons end">
          {status === 'held' && (
            <button class="primary" {...guard} onClick={() => act('retry')}>
              Retry
            </button>
          )}
          {!hasEnded({ status }) && (
            <button {...guard} onClick={() => setAsking(true)}>
              Kill…
            </button>
          )}
        </div>
      </header>
      <dl class="facts">
        <div>
          <dt>Node</dt>
          <dd title={site.me.name}>{site.label}</dd>
        </div>
        {peers.length > 0 && (
          <div>
            <dt>With</dt>
            <dd>{peers.map(labelOf).join(', ')}</dd>
          </div>
        )}
        <div>
          <dt>Started</dt>
          <dd>
            <Time at={startedAt} /> by {ORIGINS[origin]}
          </dd>
        </div>
        <div>
          <dt>Duration</dt>
          <dd>
            <Elapsed from={startedAt} to={hasEnded({ status }) ? updatedAt : undefined} />
          </dd>
        </div>
        <div>
          <dt>Version</dt>
          <dd>{version}</dd>
        </div>
        {recorded.length > 0 && (
          <div>
            <dt>Recorded</dt>
            <dd>
              {recorded.slice(-MAX_TRANSACTIONS).map((each) => (
                <TransactionLink key={each} to={each} />
              ))}
              {recorded.length > MAX_TRANSACTIONS && 'and earlier ones'}
            </dd>
          </div>
        )}
        <div>
          <dt>Id</dt>
          <dd class="mono">
            {id} <Copy text={id} what="id" />
          </dd>
        </div>
      </dl>
      {error && <Notice tone="failed" title={error.message} />}
      {isAsking && (
        <Dialog
          title={`Kill ${name}?`}
          closeLabel="Cancel"
          onClose={() => setAsking(false)}
          action={
            <button class="danger" onClick={() => act('kill')}>
              Kill the flow
            </button>
          }
        >
          <p class="muted">
            It ends for good, and its peers are told. What it has recorded stays, and a transaction that it has in
            flight is still settled.
          </p>
        </Dialog>
      )}
      {risk !== undefined && (
        <Dialog
          title={`Kill ${name} by force?`}
          closeLabel="Cancel"
          onClose={() => setRisk(undefined)}
          action={
            <button class="danger" onClick={() => act('kill', { force: true })}>
              Force the kill
            </button>
          }
        >
          <Notice tone="held" title="The flow has not been killed">
            {risk}
          </Notice>
        </Dialog>
      )}
    </>
  );
}
