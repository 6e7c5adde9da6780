import { describe, expect, it } from 'vitest';
import { createNetworkMap } from '../../../src/ledger/network/network-map.js';
import { acme, bolt, hash, network, notary, otherNotary, refusal } from '../fixtures.js';

const mapOf = (...names: string[]) =>
  createNetworkMap({ id: 'net', members: names.map((name) => ({ party: { name, key: hash(name) } })) });

describe('party', () => {
  const [london, desk, paris, inc, strasse, formula] = [
    'O=Acme, L=London, C=GB',
    'OU=FX, O=Acme, L=London, C=GB',
    'O=Société Bolt, L=Paris, C=FR',
    'O=Cork\\, Inc., L=Reno, C=US',
    'O=Straße, L=Bonn, C=DE',
    'O=E=MC2, L=Bern, C=CH',
  ] as const;
  const map = mapOf(london, desk, paris, inc, strasse, formula);

  it.each([
    [london, london],
    ['c=gb,l=LONDON,o=acme', london],
    ['  L = london ,O =ACME,  c= gb ', london],
    ['C=fr,O=socie\u0301te\u0301\u00a0bolt,L=PARIS', paris],
    ['l=reno, c=us, o=cork\\, inc.', inc],
    ['C=US, O="Cork, Inc.", L=Reno', inc],
    ['OU=fx', desk],
    ['C=FR', paris],
    [' SOCIÉTÉ   bolt', paris],
    ['Socie\u0301te\u0301 Bolt', paris],
    ['cork, inc.', inc],
    ['Cork\\, Inc.', inc],
    ['STRASSE', strasse],
    ['e=mc2', formula],
  ])('finds %j', (query, name) => {
    expect(map.party(query).name).toBe(name);
  });

  it.each(['Acme', 'acme', 'O=Acme, C=GB'])('lists the matches of the ambiguous %j', (query) => {
    expect(refusal(() => map.party(query))).toBe(
      `PARTY_AMBIGUOUS: "${query}" matches "${london}"; "${desk}". Give the full name.`,
    );
  });

  it('does not let letter case settle an ambiguity', () => {
    expect(refusal(() => mapOf(london, 'O=ACME, L=Oslo, C=NO').party('Acme'))).toMatch(/^PARTY_AMBIGUOUS/);
  });

  it.each(['Societe Bolt', 'Bolt', 'O=Société Blot, L=Paris, C=FR'])(
    'suggests, but never picks, a match for %j',
    (query) => {
      expect(refusal(() => map.party(query))).toMatch(/^PARTY_UNKNOWN: .* The nearest are "O=Société Bolt/);
    },
  );

  it.each([
    ['O=Cork, Inc., L=Reno, C=US', 'NAME_INVALID', inc],
    ['O=Soci\\C3\\A9t\\C3\\A9 Bolt, L=Paris, C=FR', 'NAME_INVALID', paris],
    ['/C=DE/L=Bonn/O=Straße', 'NAME_INVALID', strasse],
    [`${strasse},`, 'NAME_INVALID', strasse],
    ['O=Straße; L=Bonn; C=DE', 'PARTY_UNKNOWN', strasse],
    ['O=Cork\\,Inc, L=Reno, C=US', 'PARTY_UNKNOWN', inc],
    ['O=SociétéBolt', 'PARTY_UNKNOWN', paris],
    ['L=Pariss', 'PARTY_UNKNOWN', paris],
    ['OU=FX, O=Acme, L=Lodnon, C=GB', 'PARTY_UNKNOWN', desk],
  ])('answers %j with %s and the party that was meant', (query, code, name) => {
    expect(refusal(() => map.party(query))).toMatch(new RegExp(`^${code}`));
    expect(refusal(() => map.party(query))).toContain(`The nearest are "${name}"`);
  });

  it('does not let an organisation pose as the name of another member', () => {
    const posed = mapOf(london, `O="${london}", L=Oslo, C=NO`, 'O=O=Acme, L=Oslo, C=NO');
    expect([posed.party(london).name, posed.party('O=Acme').name]).toEqual([london, london]);
  });

  it('explains a malformed name and an empty network', () => {
    expect(refusal(() => map.party('Org=Acme'))).toMatch(/^NAME_INVALID.*"Org" is not one of/);
    expect(refusal(() => mapOf().party('Acme'))).toMatch(/^PARTY_UNKNOWN.*no members/);
  });
});

it('knows a notary by name and key together', () => {
  expect(network.notaries).toEqual([notary.party, otherNotary.party]);
  expect(network.memberByKey(otherNotary.party.key)?.notary).toBe('validating');
  const claims = [notary.party, acme.party, { ...notary.party, key: acme.party.key }, { ...notary.party, name: 'x' }];
  expect(claims.map((party) => network.isNotary(party))).toEqual([true, false, false, false]);
});

it('cannot be changed', () => {
  expect([network, network.members, network.notaries, network.members[0]].every(Object.isFrozen)).toBe(true);
});

it.each([
  ['an id with a colon', 'a:b', { party: bolt.party }],
  ['no id', undefined, { party: bolt.party }],
  ['a shared key', 'net', { party: { ...bolt.party, key: acme.party.key } }],
  ['a name shared but for case', 'net', { party: { ...bolt.party, name: 'C=GB, O=ACME, L=london' } }],
  ['a malformed key', 'net', { party: { ...bolt.party, key: 'abc' } }],
  ['a malformed TLS key', 'net', { party: bolt.party, tlsKey: 'abc' }],
  ['a shared TLS key', 'net', { party: bolt.party, tlsKey: hash('tls') }],
  ['a shared box key', 'net', { party: bolt.party, boxKey: hash('box') }],
  ['an unknown kind of notary', 'net', { party: bolt.party, notary: 'validatng' }],
])('refuses %s', (_, id, member) => {
  const options = { id, members: [{ party: acme.party, tlsKey: hash('tls'), boxKey: hash('box') }, member] };
  expect(refusal(() => createNetworkMap(options as never))).toMatch(/^NETWORK_MAP_INVALID/);
});
