import { useActor } from '@xstate/react';
import type { ProgressTree } from 'partiture-ts';
import { createClient } from 'partiture-ts/client';
import { StrictMode, useEffect } from 'react';
import { createRoot } from 'react-dom/client';
import type { Snapshot } from 'xstate';
import { orderMachine } from '../order-machine.js';

// A browser sends the part after # to no server, so the token stays out of logs.
const machine = orderMachine(createClient({ url: location.origin, token: location.hash.slice(1) }));
const stored = sessionStorage.getItem('order');
// eslint-disable-next-line @typescript-eslint/no-unsafe-assignment -- This page wrote it, and XState has no parser for it.
const options: { snapshot?: Snapshot<unknown> } = stored === null ? {} : { snapshot: JSON.parse(stored) };

function Steps({ steps }: Pick<ProgressTree, 'steps'>) {
  return (
    <ol>
      {steps.map(({ name, description, status, steps: within }) => (
        <li key={name} className={status} aria-current={status === 'current' ? 'step' : undefined}>
          {description}
          {status !== 'done' && status !== 'pending' && within.length > 0 && <Steps steps={within} />}
        </li>
      ))}
    </ol>
  );
}

function OrderPage() {
  const [state, send, actor] = useActor(machine, options);
  useEffect(() => sessionStorage.setItem('order', JSON.stringify(actor.getPersistedSnapshot())), [actor, state]);
  const { crates, progress, needsApproval, notice } = state.context;
  return (
    <>
      <h1>Order from Bolt</h1>
      <form
        onSubmit={(event) => {
          event.preventDefault();
          send({ type: 'place', crates: Number(new FormData(event.currentTarget).get('crates')) });
        }}
      >
        <label>
          Crates <input name="crates" type="number" min={1} max={1000} required defaultValue={crates} />
        </label>
        <button disabled={state.matches('placing')}>Place order</button>
      </form>
      {progress && <Steps steps={progress.steps} />}
      {needsApproval && (
        <>
          <p>The flow waits on the node. Reload the page, and it is still there.</p>
          <button onClick={() => send({ type: 'decide', approved: true })}>Approve</button>
          <button onClick={() => send({ type: 'decide', approved: false })}>Decline</button>
        </>
      )}
      <p role="status">{notice}</p>
    </>
  );
}

createRoot(document.body.appendChild(document.createElement('main'))).render(
  <StrictMode>
    <OrderPage />
  </StrictMode>,
);
