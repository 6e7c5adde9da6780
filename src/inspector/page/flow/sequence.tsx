import type { JSX } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import type { HistoryMessage } from '../../../node/history/reader.js';
import { useNetwork, type Site } from '../data/network.js';
import { Empty } from '../parts/notices.js';
import { reveal } from '../parts/reveal.js';
import { duration } from '../parts/time.js';
import { isRecord, Text, Value } from '../parts/value.js';
import { adjust, linkTo } from '../location.js';
import type { Moment } from './replay.js';

type MessageMoment = Moment & { readonly entry: HistoryMessage };

function isSaid(moment?: Moment): moment is MessageMoment {
  return moment?.entry?.kind === 'in' || moment?.entry?.kind === 'out';
}

/** A message's label: its type, or else the names of its fields, or else how it begins. */
export function messageInWords(message: HistoryMessage): string {
  const { kind, type, payload, session, peerFlowId, ending } = message;
  if (ending?.code) return `error ${ending.code}`;
  const isFromOpener = (kind === 'in') === session.startsWith(peerFlowId);
  if (payload === '') return ending ? 'end of session' : isFromOpener ? 'session opened' : 'session confirmed';
  const { value } = parsed(message) ?? {};
  const words = type ?? (isRecord(value) ? `{ ${Object.keys(value).join(', ')} }` : payload);
  return words.length > 64 ? `${words.slice(0, 63)}…` : words;
}

function parsed({ payload, length }: HistoryMessage): { value: unknown } | undefined {
  try {
    return payload.length === length ? { value: JSON.parse(payload) } : undefined;
  } catch {
    return undefined;
  }
}

function Payload({ message }: { message: HistoryMessage }): JSX.Element {
  const { labelOf } = useNetwork();
  const { kind, peer, payload, length, ending } = message;
  const whole = parsed(message);
  const facts = [
    length === 0 ? 'no payload' : `${length.toLocaleString()} characters`,
    payload.length < length && 'only an excerpt is kept',
    ending && 'ends the session',
  ];
  return (
    <section class="payload" aria-label="Payload">
      <h3>
        {kind === 'in' ? 'From' : 'To'} {labelOf(peer)} <small>{facts.filter(Boolean).join(' · ')}</small>
      </h3>
      {whole ? <Value value={whole.value} /> : <Text>{payload}</Text>}
      {ending?.code && <Value value={ending} />}
    </section>
  );
}

interface Props {
  readonly site: Site;
  readonly startMs: number;
  readonly moments: readonly Moment[];
  readonly moment?: Moment;
}

/** A lifeline for this node and one for each peer. Choosing a message moves the history to it. */
export function Sequence({ site, startMs, moments, moment }: Props): JSX.Element {
  const { sites, labelOf } = useNetwork();
  const pane = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => reveal(pane.current, '[aria-pressed=true]'), [moment?.id]);
  const reached = new Set(moment ? moments.slice(0, moments.indexOf(moment) + 1) : moments);
  const said = moments.filter(isSaid);
  if (said.length === 0) return <Empty title="No messages">Its history holds none to or from another party.</Empty>;
  const peers = [...new Set(said.map(({ entry }) => entry.peer))];
  const share = (lanes: number): string => `${(100 * lanes) / (peers.length + 1)}%`;
  const headOf = (peer: string): JSX.Element => {
    const node = sites.find(({ me }) => me.name === peer)?.label;
    const id = said.find(({ entry }) => entry.peer === peer)?.entry.peerFlowId;
    const href = node && linkTo('flows', { node, tab: 'messages' }, id);
    return (
      <a class="clip" href={href} title={href ? `Open this flow's other side, at ${peer}` : peer}>
        {labelOf(peer)}
      </a>
    );
  };
  return (
    <>
      <div class="body" ref={pane}>
        <div class="sequence" style={{ minWidth: `${(peers.length + 1) * 120 + 70}px` }}>
          <div class="heads">
            <div>
              <span class="clip own">{site.label}</span>
            </div>
            {peers.map((peer) => (
              <div key={peer}>{headOf(peer)}</div>
            ))}
          </div>
          <div class="lifelines">
            {['', ...peers].map((peer) => (
              <span key={peer} />
            ))}
          </div>
          {said.map((each) => {
            const { kind, peer, ending, payload } = each.entry;
            const words = messageInWords(each.entry);
            const look = ending?.code ? 'failed' : payload === '' ? 'bare' : '';
            return (
              <button
                key={each.id}
                class={reached.has(each) ? 'message' : 'message later'}
                aria-label={`${kind === 'in' ? 'From' : 'To'} ${labelOf(peer)}: ${words}`}
                aria-pressed={each === moment}
                onClick={() => adjust({ at: each === moment ? undefined : each.id })}
              >
                <small class="number">{duration(each.atMs - startMs)}</small>
                <span class="lanes">
                  <span
                    class={`arrow ${kind} ${look}`}
                    style={{ left: share(0.5), width: share(peers.indexOf(peer) + 1) }}
                  >
                    <span class="clip">
                      <Text>{words}</Text>
                    </span>
                  </span>
                </span>
              </button>
            );
          })}
        </div>
      </div>
      {isSaid(moment) && <Payload key={moment.id} message={moment.entry} />}
    </>
  );
}
