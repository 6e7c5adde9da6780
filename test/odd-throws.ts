import { FlowError, PartitureError } from 'partiture-ts';

function cyclic() {
  const value: Record<string, unknown> = {};
  value.self = value;
  return value;
}

function revoked() {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  return proxy;
}

const refuse = () => {
  throw new Error('Not to be read.');
};

class Private extends FlowError {
  readonly #step = 'hidden';
  get step() {
    return this.#step;
  }
  toJSON = refuse;
}

/** What plain JavaScript can throw, by name. */
export const ODD_THROWS: Record<string, () => unknown> = {
  undefined: () => undefined,
  null: () => null,
  symbol: () => Symbol('odd'),
  bigint: () => 10n,
  function: () => refuse,
  'a response body': () => ({ status: 503, message: 'The bank is closed.' }),
  'a cycle': cyclic,
  'no prototype': () => Object.create(null),
  'a revoked proxy': revoked,
  'getters that throw': () =>
    Object.defineProperties(new Error(), { stack: { get: refuse }, message: { get: refuse } }),
  'its own cause': () => {
    const error = new Error('Round and round.');
    return Object.assign(error, { cause: error });
  },
  'broken text': () => new Error('\0\ud800\u001b[2J'),
  'a long message': () => new Error('long '.repeat(50_000)),
  'odd fields': () =>
    new FlowError('No.', { peer: cyclic(), step: 10n, errorId: Symbol('id'), ledgerChanged: cyclic() } as never),
  'odd details': () => new FlowError('No.', { code: 'ODD', details: { at: new Date(0), cycle: cyclic() } as never }),
  'an odd message': () => Object.assign(new PartitureError('ODD', ''), { message: cyclic() }),
  frozen: () => Object.freeze(new FlowError('No.', { code: 'ODD' })),
  'private fields': () => new Private('No.'),
  'a getter among its fields': () =>
    Object.defineProperty(new FlowError('No.'), 'details', { get: refuse, enumerable: true }),
};
