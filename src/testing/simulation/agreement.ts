import { canonicalJson } from '../../base/json.js';
import type { Node } from '../../node/node.js';
import type { VaultState } from '../../machines/vault.js';
import { leavesOf } from './evidence.js';
import type { NodeRecord, SafetyChecker } from './safety-checker.js';
import { BrokenRule } from './workload.js';
import type { ResolvedTransaction } from '../../ledger/transactions/resolved-transaction.js';

/** Names what keeps a healed network from falling quiet. */
export function whyUnquiet(checker: SafetyChecker): BrokenRule {
  const all = checker.present;
  const stuck = all.flatMap(({ name, flows, unfinished }) =>
    [...unfinished].map((id) => {
      const { name: flow, status, waits, error } = flows.get(id) ?? {};
      return `${flow} ${id} on ${name} is ${status}: ${waits ?? error}`;
    }),
  );
  if (stuck.length > 0) return new BrokenRule('every flow ends', stuck.slice(0, 5).join('; '));
  const owing = all.find((record) => checker.isOwing(record));
  if (owing) return new BrokenRule('every message arrives', `${owing.name} has messages that are never acknowledged.`);
  return new BrokenRule('every caller hears', 'All flows have ended, but an action of the workload still waits.');
}

/** Long after the clocks were mended, no timer may be overdue, or still count from a time that has not come. */
export function checkTimers({ present }: SafetyChecker, nowMs: number): void {
  for (const { name, flows, unfinished } of present) {
    for (const id of unfinished) {
      const { name: flow, wakeAtMs = 0, checkpoint = '' } = flows.get(id) ?? {};
      const isAhead = [...checkpoint.matchAll(/"setAtMs":(\d+)(?:,"backMs":(\d+))?/g)].some(
        ([, setAtMs, backMs = 0]) => Number(setAtMs) - Number(backMs) > nowMs,
      );
      if (isAhead || (wakeAtMs > 0 && wakeAtMs < nowMs - 10_000))
        throw new BrokenRule(
          'timers fire',
          `${flow} ${id} on ${name} has a timer that follows a clock that was wrong.`,
        );
    }
  }
}

async function vaultOf(node: Node, { globalLedger }: SafetyChecker): Promise<Map<string, VaultState>> {
  const vault = new Map<string, VaultState>();
  for (const type of globalLedger.contracts.stateTypes) {
    let cursor: string | undefined;
    do {
      const { states, next } = await node.vault.query(type, { status: 'all', cursor });
      for (const state of states) vault.set(state.ref, state);
      cursor = next;
    } while (cursor);
  }
  return vault;
}

/** Reads a node's vault as a user would, and compares it with the ledger that the checker saw being made. */
export async function checkVault(
  node: Node,
  { name, party, recorded }: NodeRecord,
  checker: SafetyChecker,
): Promise<void> {
  const { globalLedger } = checker;
  const vault = await vaultOf(node, checker);
  // After a loss, a node is held to what it has recorded, and `checkShares` to having recorded all that it could get back.
  const txs = [...globalLedger.transactions.values()].filter(({ id }) => !checker.hasLosses || recorded.has(id));
  const consumers = new Map(txs.flatMap(({ id, inputs }) => inputs.map(({ ref }) => [ref, id])));
  for (const { ref, lockedBy } of vault.values()) {
    if (lockedBy)
      throw new BrokenRule('no lock is left', `On ${name}, the flow ${lockedBy} has ended but still locks ${ref}.`);
    if (!globalLedger.states.has(ref))
      throw new BrokenRule('all agree', `${name} has the state ${ref}, which nothing made.`);
  }
  for (const state of txs.flatMap(({ outputs }) => outputs)) {
    const held = vault.get(state.ref);
    const differs = (how: string): BrokenRule =>
      new BrokenRule('all agree', `On ${name}, the state ${state.ref} ${how}.`);
    if (held && canonicalJson(held.data) !== canonicalJson(globalLedger.contracts.newest(state).data))
      throw differs('has other data');
    if (!globalLedger.isOwn(party, state)) {
      if (held?.ours) throw differs("counts as its own, but is another's");
      continue;
    }
    // Of a composite key, only the members that agreed are owed the outcome.
    const keys = globalLedger.contracts.typeOf(state).participants(state.data);
    if (!keys.some(({ key }) => typeof key === 'string' && globalLedger.holdsAny(party, [key]))) continue;
    if (!held?.ours) throw differs('is missing from the vault');
    if (held.consumedBy !== consumers.get(state.ref))
      throw differs(`is consumed by ${held.consumedBy ?? 'nothing'}, not by ${consumers.get(state.ref) ?? 'nothing'}`);
  }
  for (const tx of txs) {
    const plain = globalLedger.participantKeys(tx).filter((key) => typeof key === 'string');
    if (!recorded.has(tx.id) && globalLedger.holdsAny(party, plain))
      throw new BrokenRule('all agree', `${name} takes part in transaction ${tx.id}, but never recorded it.`);
    // An observer refuses a lie, and a sender that lies is owed nothing.
    if (!recorded.has(tx.id) && checker.liars.size === 0 && checker.isObserver(party, tx))
      throw new BrokenRule('all agree', `${name} observes transaction ${tx.id}, but never recorded it.`);
  }
}

/** What one party holds as shared with another, that one must hold too, whatever either has lost. */
export function checkShares(checker: SafetyChecker): void {
  for (const { name, party, shares } of checker.present) {
    for (const [key = '', id = ''] of [...shares].map((share) => share.split(' '))) {
      const peer = checker.of(key);
      if (peer.isGone || peer.recorded.has(id) || checker.liars.has(party.key)) continue;
      throw new BrokenRule(
        'all agree',
        `${name} shares transaction ${id} with ${peer.name}, which has not got it back.`,
      );
    }
  }
}

/** Without a loss, each participant must have left what it recorded with some other, from which it could get it back. */
function checkRecoverable({ globalLedger, present }: SafetyChecker, tx: ResolvedTransaction): void {
  const plain = globalLedger.participantKeys(tx).filter((key) => typeof key === 'string');
  const holders = present.filter(({ party }) => globalLedger.holdsAny(party, plain));
  const alone = holders.find(({ party }) => !present.some(({ shares }) => shares.has(`${party.key} ${tx.id}`)));
  if (alone && holders.length > 1)
    throw new BrokenRule(
      'all agree',
      `No party shares transaction ${tx.id} with ${alone.name}, so it could not get it back.`,
    );
}

/** What is left to check of the ledger as a whole. */
export function checkLedger(checker: SafetyChecker): void {
  const { globalLedger, notarised, records } = checker;
  if (checker.hasLosses) return;
  for (const id of notarised) {
    if (!globalLedger.transactions.has(id))
      throw new BrokenRule('all agree', `Transaction ${id} is notarised, but nobody recorded it.`);
  }
  for (const tx of globalLedger.transactions.values()) {
    if (checker.liars.size === 0) checkRecoverable(checker, tx);
    const holders = [...records.values()].filter(({ recorded }) => recorded.has(tx.id));
    const isUnheard = (keys: string[]): boolean => !holders.some(({ party }) => globalLedger.holdsAny(party, keys));
    if (globalLedger.participantKeys(tx).map(leavesOf).some(isUnheard))
      throw new BrokenRule('all agree', `A participant of transaction ${tx.id} never recorded it.`);
  }
}
