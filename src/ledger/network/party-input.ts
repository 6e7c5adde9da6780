import type { z } from 'zod';
import { PartitureError, quote } from '../../base/errors.js';
import { jsonSchemaPart, readerSchema, type Directory } from '../../base/zod/reader.js';
import { partySchema, type Party } from '../keys/party.js';

function unknownParty(message: string): PartitureError {
  return new PartitureError('PARTY_UNKNOWN', message);
}

function readParty(given: unknown, directory: Directory | undefined): Party {
  if (typeof given === 'string' && given.trim() !== '') {
    if (directory) return directory.party(given.trim());
    throw unknownParty(`Only a node can look up ${quote(given)}, in a flow's input or an event. Give the party here.`);
  }
  const { data: party } = partySchema.safeParse(given);
  if (!party) throw unknownParty('Give the name of a party, such as Acme.');
  const member = directory?.party(party.name) ?? party;
  if (member.key !== party.key) throw unknownParty(`${member.name} has another key. Give its name alone.`);
  return member;
}

/**
 * The schema of a member of the network, for a flow's input. It takes an organisation or an X.500 name in any letter case,
 * or a {@link Party}, and gives the party in the node's map. A name that fits no member, or two, is refused.
 *
 * @example
 * z.object({ to: partyInput() }); // takes { to: 'bolt' }
 */
export function partyInput(): z.ZodType<Party, string | Party> {
  const anyOf = [{ type: 'string' }, jsonSchemaPart(partySchema)];
  return readerSchema({ 'x-text': 'party', anyOf, examples: ['Acme'] }, readParty);
}
