import fc from 'fast-check';
import { expect, it } from 'vitest';
import { formatName, isCanonicalName, parseName } from '../../src/ledger/x500-name.js';
import { refusal, seeded } from './fixtures.js';

it.each([
  ['C=GB,L=London,O=Acme', 'O=Acme, L=London, C=GB'],
  [' c = GB , st=Kent, l=Dover, o= Acme , ou=FX, cn=Desk', 'CN=Desk, OU=FX, O=Acme, L=Dover, ST=Kent, C=GB'],
  ['O="Acme, Inc.", L=Reno, C=US', 'O=Acme\\, Inc., L=Reno, C=US'],
  ['O=A\\\\B \\"C\\", L=Reno, C=US', 'O=A\\\\B \\"C\\", L=Reno, C=US'],
  ['O=Cafe\u0301, L=Zu\u0308rich, C=CH', 'O=Café, L=Zürich, C=CH'],
  ['O=株式会社, L=東京, C=JP', 'O=株式会社, L=東京, C=JP'],
  ['OU=a  b, O=E=MC2, L=, C=ZZ', 'OU=a  b, O=E=MC2, L=, C=ZZ'],
])('writes %s as %s', (text, canonical) => {
  expect(formatName(parseName(text))).toBe(canonical);
  expect(isCanonicalName(canonical)).toBe(true);
  expect(isCanonicalName(text)).toBe(text === canonical);
});

it.each([
  ['', 'ATTRIBUTE=value'],
  ['O=Acme, Inc., L=Reno, C=US', 'ATTRIBUTE=value'],
  ['O=Acme, L=London, C=GB,', 'ATTRIBUTE=value'],
  ['O=Acme, C=GB', 'needs O, L and C'],
  ['O=Acme, o=Bolt, L=London, C=GB', 'O is given twice'],
  ['O=Acme, L=London, C=GB, DC=com', '"DC" is not one of'],
  ...['UK', 'gb', 'GBR', 'G', ''].map((country) => [`O=Acme, L=London, C=${country}`, 'ISO 3166']),
  ['O=A1, L=London, C=GB', 'two letters'],
  ['O=Acme  Ltd, L=London, C=GB', 'which is "Acme Ltd"'],
  ['O=\ufb01rm, L=London, C=GB', 'which is "firm"'],
  ['O=Ac\0me, L=London, C=GB', 'O holds a control character'],
  ['O=Acme, L=Lon\u202edon, C=GB', 'L holds a control character'],
  ['O=Caf\\C3\\A9, L=Paris, C=FR', 'a backslash protects only punctuation'],
])('refuses %j', (text, fault) => {
  expect(refusal(() => parseName(text))).toMatch(/^NAME_INVALID/);
  expect(refusal(() => parseName(text))).toContain(fault);
  expect(isCanonicalName(text)).toBe(false);
});

it.each([
  ['O', 127],
  ['L', 63],
  ['ST', 63],
  ['OU', 63],
  ['CN', 63],
])('holds %s to %d characters', (attribute, longest) => {
  const name = (length: number) => formatName({ O: 'Acme', L: 'London', C: 'GB', [attribute]: 'x'.repeat(length) });
  expect(isCanonicalName(name(longest))).toBe(true);
  expect(refusal(() => parseName(name(longest + 1)))).toContain(`${attribute} is longer than ${longest}`);
});

it('reads back every name that it writes', () => {
  const value = fc.string({ unit: fc.constantFrom(...'aZé東 ,="\\+#'), maxLength: 12 }).map((text) => text.trim());
  const O = value.map((text) => `${text}Co`.replace(/ +/g, ' '));
  const name = fc.record(
    { CN: value, OU: value, O, L: value, ST: value, C: fc.constant('GB') },
    { requiredKeys: ['O', 'L', 'C'] },
  );
  fc.assert(
    fc.property(name, (given) => void expect(parseName(formatName(given))).toEqual(given)),
    seeded,
  );
});
