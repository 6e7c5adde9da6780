import { z } from 'zod';
import type { RevealJson } from '../../client/protocol.js';
import { componentsOf } from '../../ledger/transactions/components.js';
import { PartitureError, quote } from '../../base/errors.js';
import type { Reveal } from '../../ledger/transactions/filtered-transaction.js';
import { GROUPS } from '../../ledger/transactions/merkle.js';
import { proveChain, proveParts } from '../../ledger/transactions/proof.js';
import type { SignedTransaction } from '../../ledger/transactions/signed-transaction.js';
import type { Node } from '../../node/node.js';
import { route, type Route } from '../route.js';
import { setImmediate } from 'node:timers/promises';

/** A proof is built in memory. */
const MAX_PROOF_CHARACTERS = 128 * 1024 * 1024;

const revealSchema = z.partialRecord(z.enum(GROUPS), z.union([z.literal(true), z.array(z.int().nonnegative())]));

function revealOf({ tx }: SignedTransaction, chosen: RevealJson): Reveal {
  const rules = GROUPS.map((group) => {
    const choice = chosen[group];
    if (!Array.isArray(choice)) return [group, choice] as const;
    const { length } = componentsOf(tx.components, group);
    const absent = choice.find((index) => index >= length);
    if (absent === undefined) return [group, (_: unknown, index: number) => choice.includes(index)] as const;
    const message = `The transaction has ${length} ${group}, so none has the index ${absent}. The first has index 0.`;
    throw new PartitureError('ARGUMENT_INVALID', message);
  });
  return Object.fromEntries(rules) as Reveal;
}

export function ledgerRoutes(node: Node): Route[] {
  const load = async (id: string): Promise<SignedTransaction> => {
    const found = await node.findTransaction(id);
    if (found) return found;
    const message = `This node has recorded no transaction ${quote(id)}. An id is 64 hex digits.`;
    throw new PartitureError('TRANSACTION_NOT_FOUND', message);
  };
  return [
    route({
      method: 'GET',
      path: '/transactions/{id}',
      summary: 'A recorded transaction with its signatures',
      needs: ['read'],
      gives: z.object({
        id: z.string(),
        tx: z.looseObject({}),
        signatures: z.array(z.object({ key: z.string(), signature: z.string() })),
        notarySignature: z.string().optional(),
      }),
      handle: ({ param }) => load(param('id')),
    }),
    route({
      method: 'POST',
      path: '/transactions/{id}/proof',
      summary: 'A proof of a transaction: with its back-chain, or only the parts that reveal names',
      needs: ['read'],
      body: z.strictObject({ reveal: revealSchema.optional() }),
      gives: z.looseObject({ format: z.literal(1), kind: z.enum(['chain', 'parts']), id: z.string() }),
      async handle({ param, body: { reveal } }) {
        const target = await load(param('id'));
        if (reveal) return proveParts(target, revealOf(target, reveal));
        let size = 0;
        return proveChain(target, async (id) => {
          // Reads from SQLite never leave the event loop, so a long chain would otherwise stall every flow.
          await setImmediate();
          const parent = await load(id);
          size += parent.encoded.text.length;
          if (size <= MAX_PROOF_CHARACTERS) return parent;
          throw new PartitureError('PROOF_TOO_LARGE', 'The back-chain is over 128 MiB. Export chosen parts instead.');
        });
      },
    }),
    route({
      method: 'POST',
      path: '/attachments',
      summary: 'Store a file, which is the body',
      needs: ['start'],
      body: { maxBytes: node.limits.attachmentBytes },
      status: 201,
      gives: z.object({ hash: z.string() }),
      handle: async ({ body }) => ({ hash: await node.attachments.add(body) }),
    }),
    route({
      method: 'GET',
      path: '/attachments/{hash}',
      summary: 'A file, by its SHA-256 hash',
      needs: ['read'],
      gives: 'application/octet-stream',
      async handle({ param }) {
        const bytes = await node.attachments.get(param('hash'));
        if (!bytes)
          throw new PartitureError('ATTACHMENT_NOT_FOUND', `This node has no attachment ${quote(param('hash'))}.`);
        const headers = { 'content-type': 'application/octet-stream', 'content-disposition': 'attachment' };
        return new Response(bytes as Uint8Array<ArrayBuffer>, { headers });
      },
    }),
    route({
      method: 'POST',
      path: '/check-data',
      summary: 'Check the stored states, transactions and attachments, and mend the states unless dryRun is set',
      needs: ['admin'],
      body: z.strictObject({ dryRun: z.boolean().default(false) }),
      gives: z.object({
        checked: z.object({ transactions: z.int(), states: z.int(), attachments: z.int() }),
        mended: z.int(),
        unmended: z.int(),
        problems: z.array(
          z.object({
            kind: z.enum(['state', 'transaction', 'attachment']),
            id: z.string(),
            faults: z.array(z.string()),
            remedy: z.string().optional(),
          }),
        ),
      }),
      handle: ({ body }) => node.checkData(body.dryRun),
    }),
  ];
}
