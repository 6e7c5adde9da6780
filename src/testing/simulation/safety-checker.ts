import { defined } from '../../base/assert.js';
import { messageOf, type ErrorRecord } from '../../base/errors.js';
import type { NetworkMap } from '../../ledger/network/network-map.js';
import type { Party } from '../../ledger/keys/party.js';
import type { SignedTransactionJson } from '../../ledger/transactions/signed-transaction.js';
import { statesOfType, txIdOf } from '../../ledger/states/state.js';
import type { Message } from '../../machines/protocols/messages.js';
import type { FlowRow, OutboxRow } from '../../node/ports/flow-store.js';
import type { Claim, Verdict } from '../../node/ports/ledger-store.js';
import type { Batch } from '../../node/ports/storage.js';
import { GlobalLedger } from './global-ledger.js';
import { idOf, leavesOf } from './evidence.js';
import { BrokenRule, type LedgerView, type Workload } from './workload.js';

/** Races between honest users explain these. A peer that failed is judged on its own node. */
const ORDINARY_FAILURES = [
  'FLOW_KILLED',
  'PEER_FAILED',
  'LEFT_OUT',
  'NOTARY_CONFLICT',
  'TIME_WINDOW_CLOSED',
  'STATE_LOCKED',
  'STATE_CONSUMED',
  'COINS_LOCKED',
  'COINS_INSUFFICIENT',
];

/** What one node has committed. */
export class NodeRecord {
  readonly flows = new Map<string, FlowRow>();
  readonly unfinished = new Set<string>();
  readonly unacknowledged = new Set<number>();
  /** The text of each message, by its peer, session, direction and number. */
  readonly messages = new Map<string, string>();
  readonly lines = new Set<string>();
  readonly recorded = new Set<string>();
  /** The transactions that it has a right to. */
  readonly rights = new Set<string>();

  constructor(
    readonly name: string,
    readonly party: Party,
  ) {}
}

/** Watches every commit and every frame from outside the nodes, and throws `BrokenRule` at the first that is unsafe. */
export class SafetyChecker {
  readonly globalLedger: GlobalLedger;
  readonly records = new Map<string, NodeRecord>();
  readonly notarised = new Set<string>();
  readonly allowedFailures: Set<string>;
  readonly view: LedgerView;

  constructor(
    private readonly workload: Workload,
    private readonly network: NetworkMap,
    members: readonly { name: string; party: Party }[],
  ) {
    const globalLedger = (this.globalLedger = new GlobalLedger(workload, network));
    for (const { name, party } of members) this.records.set(party.key, new NodeRecord(name, party));
    this.allowedFailures = new Set([...ORDINARY_FAILURES, ...(workload.mayFailWith ?? [])]);
    this.view = {
      get transactions() {
        return [...globalLedger.transactions.values()];
      },
      unconsumed: (type, name) => {
        if (name === undefined) return globalLedger.unconsumed(type);
        const { party, recorded } = this.of(network.party(name).key);
        const txs = [...recorded].flatMap((id) => globalLedger.transactions.get(id) ?? []);
        const spent = new Set(txs.flatMap(({ tx }) => tx.inputs));
        const own = txs.flatMap((tx) => tx.outputs).filter((state) => globalLedger.isOwn(party, state));
        return statesOfType(own, type).filter(({ ref }) => !spent.has(ref));
      },
    };
  }

  of(key: string): NodeRecord {
    return defined(this.records.get(key), "a member's record");
  }

  get isQuiet(): boolean {
    return [...this.records.values()].every((each) => each.unfinished.size + each.unacknowledged.size === 0);
  }

  committed(party: Party, batch: Batch): void {
    const record = this.of(party.key);
    const { name, recorded, rights } = record;
    for (const { certificate, label } of batch.keys)
      if (label) this.globalLedger.owners.set(certificate.key, party.key);
    for (const row of batch.transactions) {
      const isNew = this.globalLedger.add(name, row);
      const { signatures } = JSON.parse(row.text) as SignedTransactionJson;
      const signers = signatures.map(({ key }) => key);
      if (!rights.has(row.id) && !this.globalLedger.holdsAny(party, signers))
        throw new BrokenRule('need to know', `${name} recorded transaction ${row.id}, which it had no right to.`);
      const lacking = this.globalLedger.transactions.get(row.id)?.tx.parents.find((id) => !recorded.has(id));
      if (lacking)
        throw new BrokenRule('valid', `${name} recorded transaction ${row.id} without its parent ${lacking}.`);
      recorded.add(row.id);
      if (isNew) this.#checkInvariants();
    }
    for (const row of batch.outbox) this.#posted(record, row);
    for (const id of batch.acknowledged) record.unacknowledged.delete(id);
    for (const row of batch.flows) this.#stepped(record, row);
  }

  claimed(claims: readonly Claim[], verdicts: readonly Verdict[]): void {
    for (const [index, { txId, inputs }] of claims.entries()) {
      if (verdicts[index]?.outcome === 'signed') {
        this.globalLedger.spend(txId, inputs);
        this.notarised.add(txId);
      } else if (this.notarised.has(txId))
        throw new BrokenRule('one verdict', `The notary signed transaction ${txId}, and later did not.`);
    }
  }

  sent(from: string, to: string, line: string): void {
    const { name, lines } = this.of(from);
    const isGreeting = /^\{"session":"[^"]+\.0","seq":0\}$/.test(line);
    if (line.startsWith('{"ack"') || isGreeting || lines.has(to + line)) return;
    throw new BrokenRule('commit before send', `${name} sent what it had not committed: ${line.slice(0, 200)}`);
  }

  #checkInvariants(): void {
    for (const [rule, holds] of Object.entries(this.workload.invariants ?? {})) {
      try {
        if (holds(this.view) !== false) continue;
      } catch (thrown) {
        throw new BrokenRule(rule, messageOf(thrown), thrown);
      }
      throw new BrokenRule(rule, 'The invariant returned false.');
    }
  }

  #stepped({ name, flows, unfinished }: NodeRecord, row: FlowRow): void {
    const before = flows.get(row.id);
    const subject = `${row.name} ${row.id} on ${name}`;
    const hadEnded = before !== undefined && !unfinished.has(row.id);
    if (row.revision !== (before?.revision ?? 0) + 1 || (hadEnded && row.status !== before.status)) {
      const change = `from ${before?.status} at revision ${before?.revision} to ${row.status} at ${row.revision}`;
      throw new BrokenRule('exactly once', `${subject} went ${change}.`);
    }
    flows.set(row.id, row);
    if (row.status === 'running' || row.status === 'held') unfinished.add(row.id);
    else unfinished.delete(row.id);
    const error = row.status === 'failed' ? (JSON.parse(row.error ?? '{}') as ErrorRecord) : undefined;
    if (error && !this.allowedFailures.has(error.code)) {
      const remedy = 'If that is as it should be, list the code under mayFailWith.';
      throw new BrokenRule('no stray failure', `${subject} failed with ${error.code}: ${error.message} ${remedy}`);
    }
  }

  #posted(record: NodeRecord, { id, peer, line }: OutboxRow): void {
    const [header = '', payload] = line.split('\t');
    const { session, seq, openedAt } = JSON.parse(header) as { session: string; seq: number; openedAt?: number };
    const place = `${peer} ${session} ${openedAt === undefined} ${seq}`;
    if ((record.messages.get(place) ?? line) !== line)
      throw new BrokenRule(
        'exactly once',
        `${record.name} has two messages numbered ${seq} on the session ${session}.`,
      );
    record.messages.set(place, line);
    record.lines.add(peer + line);
    record.unacknowledged.add(id);
    if (payload) this.#shown(record, this.of(peer), Object(JSON.parse(payload)) as Message);
  }

  /** A right comes from taking part, signing or validating, or from a flow's own choice to show something. */
  #shown(from: NodeRecord, { name, party, rights }: NodeRecord, message: Message): void {
    const { globalLedger } = this;
    const refuse = (id: string): BrokenRule => {
      const remedy = 'If it is meant to see it, say so with maySee.';
      return new BrokenRule(
        'need to know',
        `${from.name} sent ${name} transaction ${id}, which it has no right to. ${remedy}`,
      );
    };
    if (message.type === 'states' && Array.isArray(message.refs))
      globalLedger.addLineage(message.refs.map(txIdOf), rights);
    const { tx: offered, txs = [] } = message as { tx?: Partial<SignedTransactionJson>; txs?: SignedTransactionJson[] };
    const ancestors = message.type === 'transactions' ? txs.map(({ tx }) => idOf(tx)) : [];
    for (const id of ancestors) if (!rights.has(id)) throw refuse(id);
    if (!['propose', 'draft', 'notarise'].includes(message.type) || !offered?.tx?.salt) return;
    const tx = globalLedger.resolve(idOf(offered.tx), offered.tx);
    const keys = [...globalLedger.participantKeys(tx), ...offered.tx.signers.flat()].flatMap(leavesOf);
    const validates = tx.notary.key === party.key && this.network.memberByKey(party.key)?.notary === 'validating';
    const mayHave = message.type === 'draft' || validates || globalLedger.holdsAny(party, keys);
    if (!mayHave && this.workload.maySee?.(party, tx) !== true) throw refuse(tx.id);
    rights.add(tx.id);
    globalLedger.addLineage(tx.tx.parents, rights);
  }
}
