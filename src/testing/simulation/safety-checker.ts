import { defined } from '../../base/assert.js';
import { messageOf, type ErrorRecord } from '../../base/errors.js';
import type { NetworkMap } from '../../ledger/network/network-map.js';
import type { Party } from '../../ledger/keys/party.js';
import type { SignedTransactionJson } from '../../ledger/transactions/signed-transaction.js';
import { txIdOf } from '../../ledger/states/state.js';
import type { Message } from '../../machines/protocols/messages.js';
import type { FlowRow, OutboxRow } from '../../node/ports/flow-store.js';
import type { Claim, Verdict } from '../../node/ports/ledger-store.js';
import type { Batch } from '../../node/ports/storage.js';
import { GlobalLedger } from './global-ledger.js';
import { idOf, leavesOf } from './evidence.js';
import { BrokenRule, type LedgerView, type Workload } from './workload.js';
import { hasEnded } from '../../runtime/rows.js';
import type { ResolvedTransaction } from '../../ledger/transactions/resolved-transaction.js';
import { statesOfType } from '../../ledger/states/state-versions.js';

/** Races between honest users explain these. A peer that failed is judged on its own node. */
const ORDINARY_FAILURES = [
  'FLOW_KILLED',
  'PEER_FAILED',
  'LEFT_OUT',
  'NOTARY_CONFLICT',
  'TIME_WINDOW_CLOSED',
  'DEADLINE_PASSED',
  'STATE_LOCKED',
  'STATE_CONSUMED',
  'COINS_LOCKED',
  'COINS_INSUFFICIENT',
];

/** What one node has committed. */
export class NodeRecord {
  readonly flows = new Map<string, FlowRow>();
  readonly unfinished = new Set<string>();
  /** The peer of each message that has not been acknowledged, by its id. */
  readonly unacknowledged = new Map<number, string>();
  /** The text of each message, by its peer, session, direction and number. */
  readonly messages = new Map<string, string>();
  readonly lines = new Set<string>();
  readonly recorded = new Set<string>();
  /** The transactions that it has a right to. */
  readonly rights = new Set<string>();
  /** Each share that it holds, as the peer's key and the transaction's id with a space between. */
  readonly shares = new Set<string>();
  isGone = false;
  hasLostData = false;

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
  hasLosses = false;
  /** The key of a party that claims shares which it does not have, followed by that of its victim. */
  readonly falsePairs = new Set<string>();
  /** The keys of the parties that have lied. */
  readonly liars = new Set<string>();

  constructor(
    private readonly workload: Workload,
    readonly network: NetworkMap,
    members: readonly { name: string; party: Party }[],
  ) {
    const globalLedger = (this.globalLedger = new GlobalLedger(workload, network));
    for (const { name, party } of members) this.records.set(party.key, new NodeRecord(name, party));
    this.allowedFailures = new Set([...ORDINARY_FAILURES, ...(workload.mayFailWith ?? [])]);
    const hasLosses = (): boolean => this.hasLosses;
    this.view = {
      get hasLosses() {
        return hasLosses();
      },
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

  /** The records of the parties that have not left for good. */
  get present(): NodeRecord[] {
    return [...this.records.values()].filter(({ isGone }) => !isGone);
  }

  /** @param mayStay says of a flow that it need not end */
  isQuiet(mayStay?: (flow: FlowRow) => boolean): boolean {
    return this.present.every(
      (record) =>
        (mayStay
          ? [...record.unfinished].every((id) => mayStay(record.flows.get(id) as FlowRow))
          : record.unfinished.size === 0) && !this.isOwing(record),
    );
  }

  isObserver(party: Party, tx: ResolvedTransaction): boolean {
    return (
      this.globalLedger.holdsAny(party, this.globalLedger.observerKeys(tx)) ||
      this.workload.mustSee?.(party, tx) === true
    );
  }

  isOwing({ unacknowledged }: NodeRecord): boolean {
    for (const peer of unacknowledged.values()) if (!this.of(peer).isGone) return true;
    return false;
  }

  /** Forgets all that a party has committed, but for some batches. What it has sent, and its rights, stay. */
  rolledBack(party: Party, batches: readonly Batch[]): void {
    const record = this.of(party.key);
    const { flows, unfinished, unacknowledged, messages, recorded, shares } = record;
    for (const each of [flows, unfinished, unacknowledged, messages, recorded, shares]) each.clear();
    record.hasLostData = true;
    for (const batch of batches) this.#keep(record, batch);
    if (!this.network.isNotary(party)) return;
    // A signature that nobody has recorded may be gone with the notary's database.
    for (const id of this.notarised) if (!this.globalLedger.transactions.has(id)) this.notarised.delete(id);
    this.globalLedger.forgetUnrecordedSpends();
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
      rights.add(row.id);
      if (isNew) this.#checkInvariants();
    }
    for (const row of batch.outbox) this.#posted(record, row);
    for (const row of batch.flows) this.#stepped(record, row);
    this.#keep(record, batch);
  }

  #keep({ flows, unfinished, unacknowledged, recorded, shares }: NodeRecord, batch: Batch): void {
    for (const { id } of batch.transactions) recorded.add(id);
    for (const { peer, txId } of batch.shares ?? []) shares.add(`${peer} ${txId}`);
    for (const { id, peer } of batch.outbox) unacknowledged.set(id, peer);
    for (const id of batch.acknowledged) unacknowledged.delete(id);
    for (const row of batch.flows) {
      flows.set(row.id, row);
      if (hasEnded(row)) unfinished.delete(row.id);
      else unfinished.add(row.id);
    }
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
    const isGreeting = /^\{"session":"[^"]+\.0","seq":0\}(\t|$)/.test(line);
    if (line.startsWith('{"ack"') || isGreeting || lines.has(to + line)) return;
    throw new BrokenRule('commit before send', `${name} sent what it had not committed: ${line.slice(0, 200)}`);
  }

  /** Whether a party is to be given a transaction, though it may not have been sent it yet. */
  #isOwed(party: Party, id: string): boolean {
    const { globalLedger } = this;
    const tx = globalLedger.transactions.get(id);
    return (
      !!tx &&
      (this.isObserver(party, tx) || globalLedger.holdsAny(party, globalLedger.participantKeys(tx).flatMap(leavesOf)))
    );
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

  #stepped({ name, flows, unfinished, hasLostData }: NodeRecord, row: FlowRow): void {
    const before = flows.get(row.id);
    const subject = `${row.name} ${row.id} on ${name}`;
    const hadEnded = before !== undefined && !unfinished.has(row.id);
    if (row.revision !== (before?.revision ?? 0) + 1 || (hadEnded && row.status !== before.status)) {
      const change = `from ${before?.status} at revision ${before?.revision} to ${row.status} at ${row.revision}`;
      throw new BrokenRule('exactly once', `${subject} went ${change}.`);
    }
    const error = row.status === 'failed' ? (JSON.parse(row.error ?? '{}') as ErrorRecord) : undefined;
    // A caller may name a record that its node has lost, and the flow then fails before it turns to any peer.
    const lacksRecord = hasLostData && row.origin === 'caller' && row.peers.length === 0;
    if (error && !lacksRecord && !this.allowedFailures.has(error.code)) {
      const remedy = 'If that is as it should be, list the code under mayFailWith.';
      throw new BrokenRule('no stray failure', `${subject} failed with ${error.code}: ${error.message} ${remedy}`);
    }
  }

  #posted(record: NodeRecord, { peer, line }: OutboxRow): void {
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
    // What a liar shows of its own accord is no leak, and gives no right to record it.
    if (this.falsePairs.has(from.party.key + party.key) && ['offer', 'give', 'transactions'].includes(message.type)) {
      if (message.type !== 'give') return;
      const ids = message.items.map(({ tx }) => idOf((tx as SignedTransactionJson).tx));
      return globalLedger.addLineage(
        ids.filter((id) => rights.has(id)).flatMap((id) => globalLedger.transactions.get(id)?.tx.parents ?? []),
        rights,
      );
    }
    const shared =
      message.type === 'offer'
        ? message.ids
        : message.type === 'give'
          ? message.items.map(({ tx }) => idOf((tx as SignedTransactionJson).tx))
          : [];
    for (const id of shared) if (!rights.has(id) && !this.#isOwed(party, id)) throw refuse(id);
    if (message.type === 'states' && Array.isArray(message.refs))
      globalLedger.addLineage(message.refs.map(txIdOf), rights);
    const { tx: offered, txs = [] } = message as { tx?: Partial<SignedTransactionJson>; txs?: SignedTransactionJson[] };
    const ancestors = message.type === 'transactions' ? txs.map(({ tx }) => idOf(tx)) : [];
    for (const id of ancestors) if (!rights.has(id)) throw refuse(id);
    if (!['propose', 'draft', 'notarise'].includes(message.type) || !offered?.tx?.salt) return;
    const tx = globalLedger.resolve(idOf(offered.tx), offered.tx);
    const keys = [...globalLedger.participantKeys(tx), ...offered.tx.signers.flat()]
      .flatMap(leavesOf)
      .concat(globalLedger.observerKeys(tx));
    const validates = tx.notary.key === party.key && this.network.memberByKey(party.key)?.notary === 'validating';
    const mayHave = message.type === 'draft' || validates || globalLedger.holdsAny(party, keys);
    if (!mayHave && !this.isObserver(party, tx) && this.workload.maySee?.(party, tx) !== true) throw refuse(tx.id);
    from.rights.add(tx.id);
    rights.add(tx.id);
    globalLedger.addLineage(tx.tx.parents, rights);
  }
}
