import { canonicalJson } from '../../base/json.js';
import type { Node } from '../../node/node.js';
import type { VaultState } from '../../machines/vault.js';
import { leavesOf } from './evidence.js';
import type { Dossier, Referee } from './referee.js';
import { Broken } from './workload.js';

/** Names what keeps a healed network from falling quiet. */
export function whyUnquiet({ dossiers }: Referee): Broken {
  const all = [...dossiers.values()];
  const stuck = all.flatMap(({ name, flows, unfinished }) =>
    [...unfinished].map((id) => {
      const { name: flow, status, waits, error } = flows.get(id) ?? {};
      return `${flow} ${id} on ${name} is ${status}: ${waits ?? error}`;
    }),
  );
  if (stuck.length > 0) return new Broken('every flow ends', stuck.slice(0, 5).join('; '));
  const owing = all.find(({ unacknowledged }) => unacknowledged.size > 0);
  if (owing) return new Broken('every message arrives', `${owing.name} has messages that are never acknowledged.`);
  return new Broken('every caller hears', 'All flows have ended, but an action of the workload still waits.');
}

/** Long after the clocks were mended, no timer may be overdue, or still count from a time that has not come. */
export function checkTimers({ dossiers }: Referee, nowMs: number): void {
  for (const { name, flows, unfinished } of dossiers.values()) {
    for (const id of unfinished) {
      const { name: flow, wakeAtMs = 0, checkpoint = '' } = flows.get(id) ?? {};
      const isAhead = [...checkpoint.matchAll(/"setAtMs":(\d+)(?:,"backMs":(\d+))?/g)].some(
        ([, setAtMs, backMs = 0]) => Number(setAtMs) - Number(backMs) > nowMs,
      );
      if (isAhead || (wakeAtMs > 0 && wakeAtMs < nowMs - 10_000))
        throw new Broken('timers fire', `${flow} ${id} on ${name} has a timer that follows a clock that was wrong.`);
    }
  }
}

async function vaultOf(node: Node, { chronicle }: Referee): Promise<Map<string, VaultState>> {
  const vault = new Map<string, VaultState>();
  for (const type of chronicle.contracts.stateTypes) {
    let cursor: string | undefined;
    do {
      const { states, next } = await node.vault.query(type, { status: 'all', cursor });
      for (const state of states) vault.set(state.ref, state);
      cursor = next;
    } while (cursor);
  }
  return vault;
}

/** Reads a node's vault as a user would, and compares it with the ledger that the referee saw being made. */
export async function checkVault(node: Node, { name, party, recorded }: Dossier, referee: Referee): Promise<void> {
  const { chronicle } = referee;
  const vault = await vaultOf(node, referee);
  const txs = [...chronicle.transactions.values()];
  const consumers = new Map(txs.flatMap(({ id, inputs }) => inputs.map(({ ref }) => [ref, id])));
  for (const { ref, lockedBy } of vault.values()) {
    if (lockedBy)
      throw new Broken('no lock is left', `On ${name}, the flow ${lockedBy} has ended but still locks ${ref}.`);
    if (!chronicle.states.has(ref)) throw new Broken('all agree', `${name} has the state ${ref}, which nothing made.`);
  }
  for (const state of chronicle.states.values()) {
    const held = vault.get(state.ref);
    const differs = (how: string): Broken => new Broken('all agree', `On ${name}, the state ${state.ref} ${how}.`);
    if (held && canonicalJson(held.data) !== canonicalJson(state.data)) throw differs('has other data');
    if (!chronicle.isOwn(party, state)) {
      if (held?.ours) throw differs("counts as its own, but is another's");
      continue;
    }
    // Of a composite key, only the members that agreed are owed the outcome.
    const keys = chronicle.contracts.state(state.type).type.participants(state.data);
    if (!keys.some(({ key }) => typeof key === 'string' && chronicle.holdsAny(party, [key]))) continue;
    if (!held?.ours) throw differs('is missing from the vault');
    if (held.consumedBy !== consumers.get(state.ref))
      throw differs(`is consumed by ${held.consumedBy ?? 'nothing'}, not by ${consumers.get(state.ref) ?? 'nothing'}`);
  }
  for (const tx of txs) {
    const plain = chronicle.participantKeys(tx).filter((key) => typeof key === 'string');
    if (!recorded.has(tx.id) && chronicle.holdsAny(party, plain))
      throw new Broken('all agree', `${name} takes part in transaction ${tx.id}, but never recorded it.`);
  }
}

/** What is left to check of the ledger as a whole. */
export function checkLedger({ chronicle, notarised, dossiers }: Referee): void {
  for (const id of notarised) {
    if (!chronicle.transactions.has(id))
      throw new Broken('all agree', `Transaction ${id} is notarised, but nobody recorded it.`);
  }
  for (const tx of chronicle.transactions.values()) {
    const holders = [...dossiers.values()].filter(({ recorded }) => recorded.has(tx.id));
    const isUnheard = (keys: string[]): boolean => !holders.some(({ party }) => chronicle.holdsAny(party, keys));
    if (chronicle.participantKeys(tx).map(leavesOf).some(isUnheard))
      throw new Broken('all agree', `A participant of transaction ${tx.id} never recorded it.`);
  }
}
