import { expect, it } from 'vitest';
import { parseAddress } from '../../../src/ledger/network/address.js';
import { refusal } from '../fixtures.js';

it.each([
  ['node.example.com:10200', 'node.example.com', 10200],
  ['192.0.2.1:1', '192.0.2.1', 1],
  ['[2001:db8::1]:65535', '2001:db8::1', 65535],
  ['[::1]:80', '::1', 80],
])('reads %s', (text, host, port) => {
  expect(parseAddress(text)).toEqual({ host, port });
});

it.each([
  '',
  'node',
  'node:',
  ':80',
  'node:0',
  'node:65536',
  '::1:80',
  'tls://node:80',
  'node:80/',
  'no de:80',
  'a:1\n',
])('refuses %j', (text) => {
  expect(refusal(() => parseAddress(text))).toMatch(/^ADDRESS_INVALID.*such as node.example.com:10200/);
});
