import { PartitureError, quote } from '../base/errors.js';
import type { SignedTransaction } from '../ledger/transactions/signed-transaction.js';
import { txIdOf } from '../ledger/states/state.js';
import type { Node } from '../node/node.js';
import type { Ancestor, TransactionStory } from './protocol.js';

/** More would not fit a screen. The page shows where the graph goes on. */
const MAX_ANCESTORS = 40;
const MAX_STATES = 500;

function ancestorOf({ id, tx: { components } }: SignedTransaction): Ancestor {
  const consumed = new Set(components.inputs.map(txIdOf));
  const parents = new Set([...consumed, ...components.references.map(txIdOf)]);
  return {
    id,
    commands: [...new Set(components.commands.map(({ contract, name }) => `${contract}.${name}`))],
    parents: [...parents].map((parent) => ({ id: parent, isReference: !consumed.has(parent) })),
  };
}

async function ancestorsOf(node: Node, first: SignedTransaction): Promise<Ancestor[]> {
  const ancestors = [ancestorOf(first)];
  const seen = new Set([first.id]);
  for (const { parents } of ancestors) {
    for (const { id } of parents) {
      if (seen.has(id) || seen.size >= MAX_ANCESTORS) continue;
      seen.add(id);
      const parent = await node.findTransaction(id);
      if (parent) ancestors.push(ancestorOf(parent));
    }
  }
  return ancestors;
}

async function consumersOf(node: Node, { outputs }: SignedTransaction): Promise<Record<string, string>> {
  const consumers: Record<string, string> = {};
  for (const type of node.inspection.stateTypes) {
    const refs = outputs.slice(0, MAX_STATES).flatMap((output) => (output.type === type.name ? output.ref : []));
    if (refs.length === 0) continue;
    const { states } = await node.vault.query(type, { refs, status: 'consumed', limit: MAX_STATES });
    for (const { ref, consumedBy } of states) if (consumedBy) consumers[ref] = consumedBy;
  }
  return consumers;
}

export async function transactionStory(node: Node, id: string): Promise<TransactionStory> {
  const signed = await node.findTransaction(id);
  if (!signed) throw new PartitureError('TRANSACTION_NOT_FOUND', `This node has recorded no transaction ${quote(id)}.`);
  const { inputs, references } = signed.tx.components;
  return {
    signed: signed.toJSON(),
    states: await node.inspection.outputs([...inputs.slice(0, MAX_STATES), ...references.slice(0, MAX_STATES)]),
    consumedBy: await consumersOf(node, signed),
    ancestors: await ancestorsOf(node, signed),
  };
}
