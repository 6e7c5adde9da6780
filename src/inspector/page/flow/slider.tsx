import type { JSX } from 'preact';
import { inPlainWords, type Outline } from '../../../machines/progress/outline.js';
import type { FlowStory } from '../../protocol.js';
import { useNetwork } from '../data/network.js';
import { useKeys } from '../keys.js';
import { Icon } from '../parts/icon.js';
import { capitalised } from '../parts/notices.js';
import { duration } from '../parts/time.js';
import { Text } from '../parts/value.js';
import { adjust } from '../location.js';
import type { Moment } from './replay.js';
import { messageInWords } from './sequence.js';
import { waitInWords } from './status.js';

function stepInWords(outline: Outline, path: readonly string[]): string {
  let within: readonly Outline[] = outline.steps;
  let each: readonly Outline[] = [];
  const words = path.flatMap((name) => {
    const step = within.find((known) => known.name === name);
    [within, each] = [step?.steps ?? each, step?.each ?? []];
    return step?.description ?? (name.startsWith('#') ? [] : inPlainWords(name));
  });
  return words.slice(-2).join(' › ');
}

function inWords({ entry, turn }: Moment, outline: Outline, labelOf: (name: string) => string): string {
  if (!entry) {
    const left = turn.omitted > 0 ? ` (${turn.omitted} entries of this turn were not kept)` : '';
    return (turn.waits[0] ? waitInWords(turn.waits[0], labelOf) : capitalised(turn.status)) + left;
  }
  if (entry.kind === 'event') return `Took the event ${entry.type}`;
  if (entry.kind === 'step') return `${entry.status === 'failed' ? 'Failed: ' : ''}${stepInWords(outline, entry.path)}`;
  const [what, peer] = [messageInWords(entry), labelOf(entry.peer)];
  return entry.kind === 'in' ? `From ${peer}: ${what}` : `To ${peer}: ${what}`;
}

interface Props {
  readonly story: FlowStory;
  readonly moments: readonly Moment[];
  /** The moment that is shown. Absent while the page follows the flow. */
  readonly moment?: Moment;
}

export function Slider({ story, moments, moment }: Props): JSX.Element {
  const { labelOf } = useNetwork();
  const last = moments.length - 1;
  const index = moment ? moments.indexOf(moment) : last;
  const show = (to: number): void => adjust({ at: to < last ? moments[Math.max(0, to)]?.id : undefined });
  useKeys({ '[': () => show(index - 1), ']': () => show(index + 1) });
  const shown = moments[index];
  if (!shown) return <p class="card slider muted">No history is kept of this flow, so only its present is shown.</p>;
  const words = inWords(shown, story.outline, labelOf);
  const firstTurn = moments[0]?.turn.number ?? 1;
  const afterMs = shown.atMs - Date.parse(story.flow.startedAt);
  return (
    <div class="card slider">
      <button class="quiet" title="Step back" disabled={index === 0} onClick={() => show(index - 1)}>
        <Icon name="left" />
      </button>
      <button class="quiet" title="Step forward" disabled={!moment} onClick={() => show(index + 1)}>
        <Icon name="right" />
      </button>
      <input
        type="range"
        aria-label="History"
        aria-valuetext={words}
        min={0}
        max={last}
        value={index}
        style={{ '--reached': `${last > 0 ? (100 * index) / last : 100}%` }}
        onInput={(event) => show(event.currentTarget.valueAsNumber)}
      />
      <output>
        <span class="clip" title={words}>
          <Text>{words}</Text>
        </span>
        <small class="clip">
          {index + 1} of {moments.length} · {afterMs < 1 ? 'at the start' : `after ${duration(afterMs)}`}
          {firstTurn > 1 && ` · kept from turn ${firstTurn}`}
        </small>
      </output>
      <button class="small" disabled={!moment} onClick={() => show(last)}>
        Latest
      </button>
    </div>
  );
}
