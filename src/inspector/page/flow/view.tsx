import type { JSX } from 'preact';
import { useMemo } from 'preact/hooks';
import { progressTree } from '../../../machines/progress/tree.js';
import { hasEnded } from '../../../runtime/rows.js';
import type { FlowChart, FlowStory } from '../../protocol.js';
import { useLive, useLoad } from '../data/load.js';
import { useNetwork, type Site } from '../data/network.js';
import { Decision } from '../forms/decision.js';
import { useKeys } from '../keys.js';
import { Empty, Waiting } from '../parts/notices.js';
import { Seen } from '../parts/value.js';
import { adjust, type PageLocation } from '../location.js';
import { FlowData } from './data.js';
import { FlowHeader } from './header.js';
import { Progress } from './progress.js';
import { frameAt, momentsOf } from './replay.js';
import { Sequence } from './sequence.js';
import { Slider } from './slider.js';
import { ErrorNotice, WaitNotice } from './status.js';
import { Statechart } from './statechart.js';

const TABS = [
  ['chart', 'Statechart'],
  ['messages', 'Messages'],
  ['data', 'Data'],
] as const;

const MAX_WAITS = 4;

function Story({ site, story, here }: { site: Site; story: FlowStory; here: PageLocation }): JSX.Element {
  const { flow, turns, outline } = story;
  const { name, version, status, error, waits } = flow;
  const { faults } = useNetwork();
  const drawn = useLoad(
    `${name} ${version}`,
    () => site.read<FlowChart>(`charts/${encodeURIComponent(name)}`, { version: String(version) }),
    String(Object.hasOwn(faults, site.label)),
  );
  const moments = useMemo(() => momentsOf(turns), [turns]);
  const moment = moments.slice(0, -1).find(({ id }) => id === here.query.at);
  const frame = useMemo(
    () => (moment ? frameAt(turns, moment) : { ...frameAt(turns), trail: story.trail }),
    [story, moment],
  );
  const tab = TABS.find(([id]) => id === here.query.tab)?.[0] ?? 'chart';
  const isHeld = (moment ? !moment.entry && moment.turn.status : status) === 'held';
  const startMs = Date.parse(flow.startedAt);
  const endMs = hasEnded({ status }) ? Date.parse(flow.updatedAt) : undefined;
  useKeys(Object.fromEntries(TABS.map(([id], index) => [index + 1, () => adjust({ tab: id })])));
  // Side by side, thousands of actors may wait. Those that need an answer come first.
  const urgent = waits.toSorted((a, b) => Number(b.for === 'event') - Number(a.for === 'event'));
  return (
    <div class="page fills">
      <FlowHeader site={site} story={story} />
      {error && <ErrorNotice status={status} error={error} />}
      {urgent.slice(0, MAX_WAITS).map((wait, index) => (
        <WaitNotice key={`${wait.since} ${wait.for === 'event' ? wait.event : index}`} wait={wait}>
          {wait.for === 'event' && drawn.value ? (
            <Decision site={site} flow={flow} type={wait.event} schema={drawn.value.events[wait.event] ?? {}} />
          ) : undefined}
        </WaitNotice>
      ))}
      {waits.length > MAX_WAITS && <p class="muted">It has {waits.length - MAX_WAITS} more waits.</p>}
      <Slider story={story} moments={moments} moment={moment} />
      <div class={isHeld ? 'panes is-held' : 'panes'}>
        <section class="card pane">
          <div class="tabs" role="group" aria-label="Show">
            {TABS.map(([id, title]) => (
              <button key={id} aria-pressed={id === tab} onClick={() => adjust({ tab: id })}>
                {title}
              </button>
            ))}
          </div>
          {tab === 'messages' ? (
            <Sequence site={site} startMs={startMs} moments={moments} moment={moment} />
          ) : tab === 'data' ? (
            <FlowData story={story} moment={moment} />
          ) : drawn.value?.chart ? (
            <Statechart chart={drawn.value.chart} trail={frame.trail} />
          ) : drawn.value ? (
            <Empty title="No statechart">This node no longer has {name} installed.</Empty>
          ) : (
            <Waiting error={drawn.error} />
          )}
        </section>
        <Progress
          tree={progressTree(outline, frame.trail)}
          timings={frame.timings}
          startMs={startMs}
          endMs={endMs}
          atMs={moment?.atMs ?? endMs}
          isHeld={isHeld}
        />
      </div>
    </div>
  );
}

export function FlowView({ site, id, here }: { site: Site; id: string; here: PageLocation }): JSX.Element {
  const { value: story, error } = useLive([site], id, () => site.read<FlowStory>(`flows/${id}`));
  if (!story) return <Waiting error={error} />;
  return (
    <Seen by={site} data={story}>
      <Story site={site} story={story} here={here} />
    </Seen>
  );
}
