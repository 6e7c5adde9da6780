import { z } from 'zod';
import { parseAddress } from './address.js';
import { PartitureError, quote } from '../../base/errors.js';
import { refuseNewerFormat } from '../../base/file-format.js';
import { canonicalJson, deepFreeze } from '../../base/json.js';
import {
  isValidSignature,
  publicKeySchema,
  signatureBytesSchema,
  type PublicKey,
  type Statement,
} from '../keys/keys.js';
import { checkNetworkId } from './network-map.js';
import { partySchema, type Identity, type Party } from '../keys/party.js';
import { sha256 } from '../../base/platform.js';
import { parseNow } from '../../base/schema.js';
import { transportKeysOf } from '../keys/transport-keys.js';
import { isCanonicalName } from './x500-name.js';

/**
 * What a member hands the network's operator: all public, and signed with the member's legal key. The signature proves
 * who holds the key, not who owns the name: the operator confirms the key with the organisation by another route.
 * It claims no role, so that nobody becomes a notary through a line that the operator overlooked.
 */
export type NodeFile = {
  readonly format: 1;
  readonly networkId: string;
  readonly party: Party;
  readonly address?: string;
  readonly tlsKey: PublicKey;
  readonly boxKey: string;
  readonly signature: string;
};

export const nodeFileSchema: z.ZodType<NodeFile, NodeFile> = z.strictObject({
  format: z.literal(1),
  networkId: z.string(),
  party: partySchema.refine(({ name }) => isCanonicalName(name), 'expected an X.500 name in canonical form'),
  address: z.string().optional(),
  tlsKey: publicKeySchema,
  boxKey: publicKeySchema,
  signature: signatureBytesSchema,
});

function statementOf(content: Omit<NodeFile, 'signature'>): Statement {
  return { purpose: 'node-file', networkId: content.networkId, subject: sha256(canonicalJson(content)) };
}

/**
 * Describes a member for one network. To move, it makes a new file with the new address.
 *
 * @example
 * const file = createNodeFile(acme, { networkId: 'trade-net', address: 'node.acme.example:10200' });
 * @internal
 */
export function createNodeFile(
  { party, keys }: Identity,
  { networkId, address }: { networkId: string; address?: string },
): NodeFile {
  checkNetworkId(networkId);
  if (address !== undefined) parseAddress(address);
  const place = address === undefined ? {} : { address };
  const content = { format: 1, networkId, party, ...place, ...transportKeysOf({ party, keys }) } as const;
  return deepFreeze({ ...content, signature: keys.sign(statementOf(content)).signature });
}

/** Checks that untrusted data is a node file for this network, just as its member signed it. */
export function verifyNodeFile(json: unknown, networkId: string): NodeFile {
  refuseNewerFormat(json, 1, 'The node file');
  const file = parseNow(nodeFileSchema, json, { name: 'node file', code: 'NODE_FILE_INVALID' });
  const { signature, ...content } = file;
  const refuse = (fault: string): PartitureError =>
    new PartitureError(
      'NODE_FILE_INVALID',
      `The node file of ${file.party.name} ${fault}. Ask that member for a new one.`,
    );
  if (file.networkId !== networkId)
    throw refuse(`is for the network ${quote(file.networkId)}, not ${quote(networkId)}`);
  if (!isValidSignature({ key: file.party.key, signature }, statementOf(content))) {
    throw refuse('was changed after it was signed');
  }
  if (file.address !== undefined) parseAddress(file.address);
  return deepFreeze(file);
}
