import { expect, it } from 'vitest';
import { createIdentity, isSameParty, organisationOf } from '../../../src/ledger/keys/party.js';
import { acme, bolt, seedOf } from '../fixtures.js';

it('gives the same party for the same seed, under its canonical name', () => {
  const { party } = createIdentity('C=GB,L=London,O=Acme', seedOf('acme'));
  expect(party).toEqual(acme.party);
  expect(organisationOf(party)).toBe('Acme');
});

it('compares parties by key alone', () => {
  expect(isSameParty(acme.party, { key: acme.party.key })).toBe(true);
  expect(isSameParty(acme.party, { ...acme.party, key: bolt.party.key })).toBe(false);
});
