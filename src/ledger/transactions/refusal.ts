import { z } from 'zod';
import { canonicalJson } from '../../base/json.js';
import { sha256 } from '../../base/platform.js';
import { hashSchema, signatureBytesSchema, type Statement } from '../keys/keys.js';

/** A notary's word that it will never sign a transaction. */
export type Refusal = {
  readonly txId: string;
  /** What `reasonHash` gives, so that the refusal can be kept and shown without its details. */
  readonly reason: string;
  readonly signature: string;
};

export const refusalSchema: z.ZodType<Refusal> = z.object({
  txId: hashSchema,
  reason: hashSchema,
  signature: signatureBytesSchema,
});

/** Covers the code and the details of a refusal, except for `refusalSignature`, where the asker keeps the signature. */
export function reasonHash({ code, details }: { readonly code: string; readonly details?: unknown }): string {
  const signed = { code, details: { ...(details as object), refusalSignature: undefined } };
  return sha256(canonicalJson(signed, 'refusal', Infinity));
}

export function refusalStatement(networkId: string, { txId, reason }: Omit<Refusal, 'signature'>): Statement {
  return { purpose: 'refusal', networkId, subject: sha256(canonicalJson({ reason, txId })) };
}
