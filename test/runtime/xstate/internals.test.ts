import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Actor } from 'xstate';
import { checkXState, XSTATE_RANGE } from '../../../src/machines/xstate-internals.js';

test('the installed XState is as the adapter expects, which names the peer dependency', () => {
  const { peerDependencies } = JSON.parse(readFileSync(new URL('../../../package.json', import.meta.url), 'utf8'));
  expect(XSTATE_RANGE).toBe(peerDependencies.xstate);
  expect(checkXState).not.toThrow();
});

test.each([
  ['stops actors another way', '_stop', () => undefined, 'phases'],
  [
    'delivers events another way',
    'send',
    function (event) {
      this._send(event);
    },
    'events',
  ],
])('an XState that %s is refused, with the releases that work', (_, method, replacement, part) => {
  const spy = vi.spyOn(Actor.prototype, method).mockImplementation(replacement);
  onTestFinished(() => spy.mockRestore());
  const refusal = { code: 'XSTATE_UNSUPPORTED', message: expect.stringMatching(`${part}.*Install xstate@\\^5`) };
  expect(checkXState).toThrow(expect.objectContaining(refusal));
});
