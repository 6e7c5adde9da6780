import { errorFromRecord, PartitureError, type ErrorRecord } from '../base/errors.js';
import { FilteredTransaction } from '../ledger/transactions/filtered-transaction.js';
import { isPlainObject } from '../base/json.js';
import type { Limits } from '../base/limits.js';
import type { Group } from '../ledger/transactions/merkle.js';
import type { Party } from '../ledger/keys/party.js';
import { SignedTransaction } from '../ledger/transactions/signed-transaction.js';
import { Transaction } from '../ledger/transactions/transaction.js';
import type { ProgressEvent } from '../machines/progress/tree.js';
import type { FlowInfo } from '../node/callers/flow-info.js';

// What the HTTP API and its client agree on.

/**
 * `admin` includes all others. `start:NAME` starts flows of that name, and `send:NAME` sends events to them. Either also
 * reads and follows such a flow by its id. `*` stands for every name.
 */
export type Right = 'read' | 'admin' | `start:${string}` | `send:${string}`;

export function hasRight(rights: readonly Right[], wanted: Right): boolean {
  const forEveryFlow = wanted.replace(/:.*/s, ':*');
  return rights.some((right) => right === 'admin' || right === wanted || right === forEveryFlow);
}

/** Levels of lists and objects in a request. More than a node can store, and too few to fill a schema's stack. */
export const REQUEST_NESTING = 600;

/** A node, as the holder of a token sees it. */
export interface NodeDescription {
  readonly me: Party;
  readonly networkId: string;
  readonly isDraining: boolean;
  /** The rights of the token that asked. */
  readonly rights: readonly Right[];
  readonly flows: readonly {
    readonly name: string;
    readonly version: number;
    readonly description?: string;
    readonly startableRemotely: boolean;
    /** JSON Schema; `{}` if the flow's schema cannot give one. */
    readonly inputSchema: Record<string, unknown>;
  }[];
  readonly stateTypes: readonly string[];
  readonly limits: Limits;
}

/** Another member. The fields about the connection are absent if the transport has no connection for each peer. */
export interface PeerDescription {
  readonly party: Party;
  readonly notary?: 'validating' | 'non-validating';
  readonly address?: string;
  readonly connected?: boolean;
  readonly since?: string;
  readonly problem?: { readonly code: string; readonly message: string };
  /** Messages that it has not acknowledged. */
  readonly unacknowledged: number;
  /** Transactions that the node has yet to deliver to it. A node of the first release does not say. */
  readonly owed?: number;
  /** The contracts that both have, in different versions, by what it said last. Absent if it has yet to say. */
  readonly versions?: readonly { readonly contract: string; readonly theirs: number; readonly ours: number }[];
}

export interface DrainStatus {
  readonly state: 'off' | 'draining' | 'drained';
  readonly running: number;
  readonly held: number;
  readonly unacknowledged: number;
}

/** For each group of a transaction's components, all of it or those with these indexes. */
export type RevealJson = Partial<Record<Group, true | number[]>>;

/** An error as RFC 9457 has it, with our code. */
export interface Problem extends Omit<ErrorRecord, 'message'> {
  readonly type: string;
  readonly title: string;
  readonly status: number;
  readonly detail: string;
}

type Path = readonly (string | number)[];

const KINDS = {
  signedTransaction: SignedTransaction,
  transaction: Transaction,
  filteredTransaction: FilteredTransaction,
  error: PartitureError,
};

type Instance = { readonly path: Path; readonly kind: keyof typeof KINDS };

export interface FlowJson extends Omit<FlowInfo, 'error'> {
  readonly error?: ErrorRecord;
  /** The places in `output` that hold more than plain data. Kept apart, so that no data can pose as a transaction. */
  readonly outputKinds?: readonly Instance[];
}

function* instancesIn(value: unknown, path: Path): Generator<Instance> {
  if (typeof value !== 'object' || value === null) return;
  const kind = (Object.keys(KINDS) as Instance['kind'][]).find((name) => value instanceof KINDS[name]);
  if (kind) yield { path, kind };
  else if (Array.isArray(value))
    for (const [index, item] of value.entries()) yield* instancesIn(item, [...path, index]);
  else if (isPlainObject(value))
    for (const [key, item] of Object.entries(value)) yield* instancesIn(item, [...path, key]);
}

export function flowToJson(info: FlowInfo): FlowJson {
  const { error, ...fields } = info;
  const outputKinds = [...instancesIn(fields.output, [])];
  return { ...fields, error: error?.toJSON(), ...(outputKinds.length > 0 && { outputKinds }) };
}

/** What a client checks the transactions in an answer against. */
export type CheckingRules = Pick<NodeDescription, 'networkId' | 'limits'>;

function instanceOf(kind: Instance['kind'], json: unknown, { networkId, limits }: CheckingRules): unknown {
  if (kind === 'signedTransaction') return SignedTransaction.parse(json, networkId, limits);
  if (kind === 'transaction') return Transaction.parse(json, limits);
  if (kind === 'filteredTransaction') return FilteredTransaction.parse(json, limits);
  return kind === 'error' ? errorFromRecord(json as ErrorRecord) : json;
}

function replaced(value: unknown, [key, ...rest]: Path, replace: (found: unknown) => unknown): unknown {
  if (key === undefined) return replace(value);
  if (typeof value !== 'object' || value === null || !Object.hasOwn(value, key))
    throw new PartitureError('RESPONSE_INVALID', "The node names a place that is not in the flow's output.");
  const fields = value as Record<string | number, unknown>;
  fields[key] = replaced(fields[key], rest, replace);
  return value;
}

/** Signatures are checked when `output` is first read, so that a list of flows costs none. */
export function flowFromJson<Output>(json: FlowJson, rules: CheckingRules): FlowInfo<Output> {
  const { error, output, outputKinds = [], ...fields } = json;
  let revived: { value: unknown } | undefined;
  const revive = (value: unknown, { path, kind }: Instance): unknown =>
    replaced(value, path, (found) => instanceOf(kind, found, rules));
  return {
    ...fields,
    error: error && errorFromRecord(error),
    get output() {
      return (revived ??= { value: outputKinds.reduce(revive, structuredClone(output)) }).value as Output;
    },
  };
}

type Place = Pick<ProgressEvent, 'path' | 'status'>;

export function progressEventId({ status, path }: Place): string {
  return [status, ...path].map(encodeURIComponent).join('/');
}

/** An id that names no step is not an error: the stream then starts from the first step. */
export function placeOfEventId(id: string): Place | undefined {
  try {
    const [status, ...path] = id.split('/').map(decodeURIComponent);
    return { status: status as Place['status'], path };
  } catch {
    return undefined;
  }
}
