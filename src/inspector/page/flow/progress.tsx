import type { JSX } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { ProgressTree, StepStatus } from '../../../machines/progress/tree.js';
import { Icon, type IconName } from '../parts/icon.js';
import { Empty } from '../parts/notices.js';
import { reveal } from '../parts/reveal.js';
import { duration, useNow } from '../parts/time.js';
import { Text } from '../parts/value.js';
import { keyOf, opensByItself, type Frame } from './replay.js';

const ICONS: Record<StepStatus, IconName> = {
  pending: 'pending',
  current: 'running',
  done: 'completed',
  skipped: 'skipped',
  failed: 'failed',
};

interface Scale {
  readonly timings: Frame['timings'];
  readonly startMs: number;
  readonly endMs: number;
  /** The time that is shown, at which steps that have not ended are cut off. */
  readonly atMs: number;
  readonly isHeld: boolean;
  readonly isCompleted: boolean;
}

function Step({ step, path, scale }: { step: ProgressTree; path: string[]; scale: Scale }): JSX.Element {
  const { description, status, note, steps } = step;
  const [chosen, setChosen] = useState<boolean>();
  const isOpen = chosen ?? opensByItself(status, path, scale.isCompleted);
  const timing = status === 'pending' || status === 'skipped' ? undefined : scale.timings.get(keyOf(path));
  const tookMs = timing ? (timing.toMs ?? scale.atMs) - timing.fromMs : 0;
  const share = (ms: number): string => `${Math.min(100, (100 * ms) / Math.max(1, scale.endMs - scale.startMs))}%`;
  return (
    <li>
      <div class={`step ${status}`} aria-current={status === 'current' ? 'step' : undefined}>
        <span class="what" style={{ paddingLeft: `${(path.length - 1) * 14}px` }}>
          {steps.length > 0 ? (
            <button
              class="twist"
              aria-label={`Steps of ${description}`}
              aria-expanded={isOpen}
              onClick={() => setChosen(!isOpen)}
            >
              <Icon name="right" />
            </button>
          ) : (
            <span class="twist" />
          )}
          <Icon name={scale.isHeld && status === 'current' ? 'held' : ICONS[status]} label={status} />
          <span class="clip" title={description}>
            {description}{' '}
            {note && (
              <small>
                <Text>{note}</Text>
              </small>
            )}
          </span>
        </span>
        <span class="track">
          {timing && <span style={{ left: share(timing.fromMs - scale.startMs), width: share(tookMs) }} />}
        </span>
        <span class="number">{timing && duration(tookMs)}</span>
      </div>
      {isOpen && <Steps steps={steps} path={path} scale={scale} />}
    </li>
  );
}

function Steps({ steps, path, scale }: { steps: ProgressTree['steps']; path: string[]; scale: Scale }): JSX.Element {
  return (
    <ol>
      {steps.map((step) => (
        <Step key={step.name} step={step} path={[...path, step.name]} scale={scale} />
      ))}
    </ol>
  );
}

type Props = Omit<Scale, 'endMs' | 'atMs' | 'isCompleted'> & Partial<Scale> & { readonly tree: ProgressTree };

export function Progress({ tree, endMs, atMs, ...rest }: Props): JSX.Element {
  const nowMs = useNow(endMs === undefined);
  const body = useRef<HTMLDivElement>(null);
  useEffect(() => reveal(body.current, '.step.current, .step.failed'), [rest.timings.size, atMs]);
  return (
    <section class="card pane progress" aria-label="Progress">
      <h2>Progress</h2>
      <div class="body" ref={body}>
        {tree.steps.length === 0 ? (
          <Empty title="This flow has no steps" />
        ) : (
          <Steps
            steps={tree.steps}
            path={[]}
            scale={{ ...rest, isCompleted: tree.status === 'done', endMs: endMs ?? nowMs, atMs: atMs ?? nowMs }}
          />
        )}
      </div>
    </section>
  );
}
