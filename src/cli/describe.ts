import type { SignedTransaction } from '../ledger/transactions/signed-transaction.js';
import type { Wait } from '../machines/host.js';
import { formatProgress } from '../machines/progress/format.js';
import type { FlowInfo } from '../node/callers/flow-info.js';
import { jsonLines, table } from './invocation.js';

// Flows and transactions as people read them.

/** A whole transaction would fill the screen, so its id stands for it. */
function outputLines(output: unknown): string[] {
  const brief = (_key: string, value: unknown): unknown => {
    const { id, tx, signatures } = Object(value) as Partial<SignedTransaction>;
    return id && tx && signatures ? `transaction ${id}` : value;
  };
  return output === undefined ? [] : jsonLines(JSON.parse(JSON.stringify(output, brief)));
}

function subjectOf(wait: Wait): string {
  if (wait.for === 'message') return `a message from ${wait.peers.join('; ')}`;
  if (wait.for === 'event') return `the event ${wait.event}`;
  if (wait.for === 'transaction') return `the transaction ${wait.txId}`;
  return { time: 'a timer', call: 'an external call', start: 'its start' }[wait.for];
}

export function waitLine(wait: Wait): string {
  return `Waits for ${subjectOf(wait)} since ${wait.since}${wait.until ? `, until ${wait.until}` : ''}.`;
}

const WAITS_IN_A_CELL = 3;

/** What a flow waits for, cut to fit a table's cell. A flow that asks many peers side by side would otherwise widen every row. */
export function waitsInBrief(waits: readonly Wait[]): string {
  const all = [...new Set(waits.map((wait) => `${subjectOf(wait)}${wait.until ? ` until ${wait.until}` : ''}`))];
  const more = all.length - WAITS_IN_A_CELL;
  return [...all.slice(0, WAITS_IN_A_CELL), ...(more > 0 ? [`and ${more} more`] : [])].join('; ');
}

export function errorLines({ id, status, error }: FlowInfo): string[] {
  if (!error) return [];
  const facts = [
    error.step && `step ${error.step}`,
    error.peer && `peer ${error.peer}`,
    error.errorId && `error id ${error.errorId}`,
  ];
  return [
    `${error.code}: ${error.message}`,
    ...facts.flatMap((fact) => (fact ? [`  ${fact}`] : [])),
    ...(status === 'held'
      ? [
          error.code === 'FLOW_RESTORED'
            ? `The flow is held. Run one of: partiture flow kill ${id}, partiture flow retry ${id}`
            : `The flow is held. Mend the cause, then run: partiture flow retry ${id}`,
        ]
      : []),
  ];
}

export function resultLines(flow: FlowInfo): string[] {
  return flow.status === 'completed' ? outputLines(flow.output) : [];
}

export function flowLines(flow: FlowInfo): string[] {
  return [
    ...table([
      ['Flow', `${flow.name}, version ${flow.version}`],
      ['Id', flow.id],
      ['Status', flow.status],
      ['Started', `${flow.startedAt} by ${flow.origin}`],
      ...(flow.clientId === undefined ? [] : [['Client id', flow.clientId]]),
      ...flow.peers.map((peer) => ['Peer', peer]),
    ]),
    '',
    ...formatProgress(flow.progress).split('\n'),
    ...flow.waits.map(waitLine),
    ...errorLines(flow),
    ...resultLines(flow),
  ];
}

/** Data on one line, with each party as its name. */
export function briefly(data: unknown): string {
  return JSON.stringify(data, (_key, value: unknown) => {
    const { name, key, ...rest } = Object(value) as Record<string, unknown>;
    return typeof name === 'string' &&
      typeof key === 'string' &&
      /^[0-9a-f]{64}$/.test(key) &&
      Object.keys(rest).length === 0
      ? name
      : value;
  });
}

export function transactionLines(signed: SignedTransaction, nameOf: (key: string) => string): string[] {
  const { inputs, references, commands, attachments, timeWindow, notary } = signed.tx.components;
  const notarised = signed.notarySignature === undefined ? 'not needed' : 'signed';
  return table([
    ['Id', signed.id],
    ['Notary', `${notary.name} (${notarised})`],
    ...inputs.map((ref) => ['Input', ref]),
    ...references.map((ref) => ['Reference', ref]),
    ...signed.outputs.map(({ type, data }, index) => [`Output ${index}`, `${type} ${briefly(data)}`]),
    ...commands.map(({ contract, name, data, version }) => [
      'Command',
      `${contract}.${name} ${version ? `(version ${version}) ` : ''}${briefly(data) ?? ''}`,
    ]),
    ...attachments.map((hash) => ['Attachment', hash]),
    ...(timeWindow ? [['Time window', briefly(timeWindow)]] : []),
    ...signed.signatures.map(({ key }) => ['Signed by', nameOf(key)]),
  ]);
}
