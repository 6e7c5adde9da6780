import type { JSX } from 'preact';
import type { ErrorRecord } from '../../../base/errors.js';
import type { Wait } from '../../../machines/host.js';
import type { FlowStatus } from '../../../node/ports/flow-store.js';
import { useNetwork } from '../data/network.js';
import { Notice } from '../parts/notices.js';
import { Elapsed, Time } from '../parts/time.js';
import { Text } from '../parts/value.js';

const AND = new Intl.ListFormat('en-GB');

export function waitInWords(wait: Wait, labelOf: (name: string) => string): string {
  if (wait.for === 'message') return `Waiting for a message from ${AND.format(wait.peers.map(labelOf))}`;
  if (wait.for === 'event') return `Waiting for a decision: ${wait.event}`;
  if (wait.for === 'transaction') return `Waiting for transaction ${wait.txId.slice(0, 8)} to be recorded`;
  return { time: 'Waiting for a timer', call: 'Waiting for a call to return', start: 'Waiting to start' }[wait.for];
}

export function WaitNotice({ wait, children }: { wait: Wait; children?: JSX.Element }): JSX.Element {
  const { labelOf } = useNetwork();
  const title = (
    <>
      {waitInWords(wait, labelOf)}{' '}
      <span class="aside" aria-live="off">
        since <Time at={wait.since} /> (<Elapsed from={wait.since} />)
        {wait.until && (
          <>
            , {wait.for === 'time' ? 'until' : 'at most until'} <Time at={wait.until} />
          </>
        )}
      </span>
    </>
  );
  return (
    <Notice tone="running" title={title}>
      {children}
    </Notice>
  );
}

export function ErrorNotice({ status, error }: { status: FlowStatus; error: ErrorRecord }): JSX.Element {
  const { labelOf } = useNetwork();
  const { code, message, step, peer, errorId, ledgerChanged } = error;
  const facts = [
    code,
    step && `at ${step}`,
    peer && `from ${labelOf(peer)}`,
    errorId && `error id ${errorId}`,
    ledgerChanged && 'after it had changed the ledger',
  ];
  return (
    <Notice tone={status} title={<Text>{message}</Text>}>
      <Text>{facts.filter(Boolean).join(' · ')}</Text>
      {status === 'held' && <p>The flow is held and its peers have not been told. Mend the cause, then retry it.</p>}
    </Notice>
  );
}
