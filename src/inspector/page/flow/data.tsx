import type { JSX } from 'preact';
import type { FlowStory } from '../../protocol.js';
import { Text, Value } from '../parts/value.js';
import type { Moment } from './replay.js';

/** The error, the result and the context of each machine: now, or at the end of the turn that the slider is in. */
export function FlowData({ story, moment }: { story: FlowStory; moment?: Moment }): JSX.Element {
  const { flow, turns } = story;
  const error = moment ? moment.turn.error : flow.error;
  const isPresent = !moment && story.contexts !== undefined;
  // A flow that completes stores no context, so the one from its last wait stands in.
  const isLast = !moment || moment.turn.number === turns.at(-1)?.number;
  const turn = isLast ? turns.slice(-2).findLast(({ contexts }) => contexts) : moment.turn;
  const contexts = (isPresent ? story.contexts : turn?.contexts)?.filter(
    ({ context }) => JSON.stringify(context) !== '{}',
  );
  return (
    <div class="body data">
      {error && (
        <section aria-label="Error">
          <h3>Error</h3>
          <Value value={error} depth={2} />
        </section>
      )}
      {!moment && flow.output !== undefined && (
        <section aria-label="Result">
          <h3>Result</h3>
          <Value value={flow.output} depth={2} />
        </section>
      )}
      {contexts?.map(({ path, context }) => (
        <section key={path.join('/')} aria-label="Context">
          <h3>
            Context{' '}
            <small>
              <Text>{path.length === 0 ? flow.name : path.join(' › ')}</Text>
              {!isPresent && ` · after turn ${turn?.number}`}
            </small>
          </h3>
          <Value value={context} />
        </section>
      ))}
      {!contexts?.length && (
        <section>
          <h3>Context</h3>
          <p class="muted">
            None is kept for this moment. A node keeps the context of a flow that waits, is held or has failed, and that
            of its latest turns until it restarts.
          </p>
        </section>
      )}
    </div>
  );
}
