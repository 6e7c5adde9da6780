import { expect, it } from 'vitest';
import { amendError, errorFromRecord, FlowError, PartitureError, toPartitureError } from '../../src/base/errors.js';
import { canonicalJson } from '../../src/base/json.js';

it('keeps its code, its fields and whether peers may read it through a record', () => {
  const shared = new FlowError('Too high.', { code: 'PRICE', peer: 'Bolt', details: { limit: 5 } });
  expect(errorFromRecord(shared.toJSON())).toBeInstanceOf(FlowError);
  expect(errorFromRecord(shared.toJSON()).toJSON()).toEqual(shared.toJSON());
  expect(errorFromRecord(new PartitureError('PRIVATE', 'Secret.').toJSON())).not.toBeInstanceOf(FlowError);
});

it('amends a copy of the same class', () => {
  class PriceError extends FlowError {}
  const original = new PriceError('Too high.');
  const copy = amendError(original, { flow: 'trade' });
  expect(copy).toBeInstanceOf(PriceError);
  expect(copy).toMatchObject({ code: 'FLOW_ERROR', message: 'Too high.', flow: 'trade', stack: original.stack });
  expect(original.flow).toBeUndefined();
});

it('has a message that can be stored, whatever text it quotes', () => {
  const error = toPartitureError(new Error('cut \ud83d, NUL \0, whole 😀'));
  expect(canonicalJson(error.toJSON())).toContain('cut \ufffd, NUL \ufffd, whole 😀');
  expect(amendError(error, { message: '\ud83d' }).message).toBe('\ufffd');
});

it.each([['text'], [undefined], [Object.create(null)]])(
  'gives a code to a thrown %j, and does not share it',
  (thrown) => {
    expect(toPartitureError(thrown).toJSON()).toMatchObject({ code: 'UNEXPECTED_ERROR', shared: undefined });
  },
);
