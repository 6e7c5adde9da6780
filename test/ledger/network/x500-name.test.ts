import fc from 'fast-check';
import { expect, it } from 'vitest';
import { checkNewName } from '../../../src/ledger/network/names-in-use.js';
import { formatName, isCanonicalName, parseName, parseNewName } from '../../../src/ledger/network/x500-name.js';
import { refusal, seeded } from '../fixtures.js';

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
  ['O=&, L=London, C=GB', 'O needs a letter or a digit'],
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

it.each([
  ...[
    '3M',
    'O2',
    'X',
    '1&1',
    '7-11',
    '111',
    'E=MC2 Ltd',
    "McDonald's",
    'Toys "R" Us',
    'Acme, Inc.',
    'Яndex',
    'μTorrent',
  ],
  ...['บริษัท ปตท. จำกัด (มหาชน)', 'ບໍລິສັດ ເບຍລາວ ຈຳກັດ', 'श्री', 'टाटा मोटर्स', 'Ngân hàng Á Châu', 'Երևան Ջուր'],
  ...['Завод №1', 'ООО "Компания "Ромашка"', 'Hijos de Rivera y Cª', 'H₂O', 'טבע בע"מ', '삼성전자㈜', 'ΟΤΕ Α.Ε.'],
  ...['西门子（中国）有限公司', '株式会社ＩＨＩ', 'ロールス＝ロイス', '葛\u{e0100}飾商事'],
  ...['داده\u200cپردازی ایران', 'ශ්\u200dරී ලංකා', 'ഫെഡറല്\u200d ബാങ്ക്'],
])('takes the company %s as it is written', (O) => {
  const name = { O, L: 'กำแพงเพชร', C: 'ZZ' };
  expect(parseNewName(formatName(name))).toEqual(name);
  expect(isCanonicalName(formatName(name))).toBe(true);
});

const SLIPS = [
  ['O=# Ltd OU=Sales, L=London, C=GB', 'seems to hold another part'],
  ['O=#, L=London ST=Kent, C=GB', 'seems to hold another part'],
  ['O=#, L=London;st = Kent, C=GB', 'seems to hold another part'],
  ['O=#, L=LondonST=Kent, C=GB', 'seems to hold another part'],
  ['O=#, L=London\\, ST=Kent, C=GB', 'seems to hold another part'],
  ['O=#, L=東京、ST＝東京都, C=JP', 'seems to hold another part'],
  ['O=#, L=上海，ST=上海, C=CN', 'full-width comma'],
  ['O=#, L==London, C=GB', 'stray sign'],
  ['O=#, L=London;, C=GB', 'stray sign'],
  ['O=#, L="London, C=GB', 'stray quotes'],
  ['O=#, L=“London”, C=GB', 'stray quotes'],
  ['O=#, L=, C=GB', 'L needs a letter'],
  ['O=#, L=New  York, C=US', 'which is "New York"'],
  ['O=#, L=New\u00a0York, C=US', 'which is "New York"'],
  ['O=#, L=Ｌondon, C=GB', 'which is "London"'],
  ['O=#\u200b, L=London, C=GB', 'U+200B'],
  ['O=#, L=Lon\u00addon, C=GB', 'U+00AD'],
  ['O=#, L=Lon\u200ddon, C=GB', 'U+200D'],
  ['O=#, L=تهران\u200c, C=IR', 'U+200C'],
  ['O=#, L=L\u043endon, C=GB', 'U+043E'],
  ['O=#, L=Мoсква, C=RU', 'U+006F'],
  ['O=#, L=Z\ufffdrich, C=CH', 'another encoding'],
  ['O=#, L=น่\u0e48าน, C=TH', 'a mark twice'],
];

it.each(SLIPS)('refuses %j as a new name, and still reads it where it could be stored', (pattern, fault) => {
  const [narrow, wide] = [pattern.replace('#', 'Acme'), pattern.replace('# Ltd', '3').replace('#', '3M')];
  expect(refusal(() => parseNewName(narrow))).toContain(fault);
  expect(refusal(() => parseNewName(wide))).toContain(fault);
  expect(isCanonicalName(formatName(parseName(narrow)))).toBe(true);
});

it.each([
  ['O=Acme L=London, C=GB', 'seems to hold another part'],
  ['O=Acme，L=London，C=GB', 'full-width comma'],
  ['O=Acme, L London, C=GB', 'ATTRIBUTE=value'],
  ['O=3M, L=St Paul ST=MN, C=US', 'seems to hold another part'],
])('never reads %j', (text, fault) => {
  expect(refusal(() => parseName(text))).toContain(fault);
});

it.each([
  ['O=02, L=Slough, C=GB', 'O=O2, L=London, C=GB'],
  ['O=\u0420\u0415\u0425, L=London, C=GB', 'O=PEX, L=London, C=GB'],
  ['O=Acme Ltd., L=London, C=GB', 'O=ACME Ltd, L=London, C=GB'],
  ['O=BoIt, L=Paris, C=FR', 'O=Bolt, L=Paris, C=FR'],
  ['O=Acme, L=Zurich, C=CH', 'O=Acme, L=Zürich, C=CH'],
  ['O=بانك ملي, L=Tehran, C=IR', 'O=بانک ملی, L=Tehran, C=IR'],
])('refuses %s beside %s', (name, other) => {
  expect(refusal(() => checkNewName(name, [other]))).toMatch(/^NAME_CONFUSABLE/);
});

it.each([
  ['O=Acme, L=Paris, C=FR', 'O=Acme, L=London, C=GB'],
  ['OU=Sales, O=Acme, L=London, C=GB', 'O=Acme, L=London, C=GB'],
  ['O=Party I, L=London, C=GB', 'O=Party L, L=London, C=GB'],
  ['O=काम, L=Delhi, C=IN', 'O=कम, L=Delhi, C=IN'],
])('takes %s beside %s', (name, other) => {
  expect(() => checkNewName(name, [other])).not.toThrow();
});
