import type { Workload } from 'partiture-ts/testing';
import { Bill3, releases } from '../../bills.js';

const parties = ['Acme', 'Bolt', 'Cove', 'Dune'];
const [{ apps, issue, sell }, ...later] = releases;

/** Each node goes through three releases of an app at times of its own, while bills are issued and sold on. */
export const billsWorkload: Workload = {
  name: 'bills',
  parties,
  apps,
  upgrades: later.map((release) => release.apps),
  events: [{ type: 'go' }],
  // A bill of a later version cannot be sold to a party that is behind, and a node may be two releases ahead of another.
  mayFailWith: ['PEER_BEHIND', 'VERSION_RETIRED', 'VERSION_TOO_OLD'],
  setup: ({ run }) => run('Acme', issue, { buyer: 'Bolt', pounds: 9_000 }),
  act({ dice, ledger, party, run }) {
    const [name, other, watcher] = dice.shuffle(parties);
    const held = ledger.unconsumed(Bill3, name).filter(({ data }) => data.seller.key === party(name).key);
    if (held.length > 0) return run(name, sell, { ref: dice.pick(held).ref, to: other, waits: dice.chance(0.4) });
    const order = dice.chance(0.2) ? 'A-1' : undefined;
    return run(name, issue, {
      buyer: other,
      pounds: dice.int(1, 5_000),
      order,
      watchers: dice.chance(0.5) ? [watcher] : [],
    });
  },
  invariants: {
    'no state moves down': ({ transactions }) =>
      transactions.every(({ inputs, outputs }) =>
        inputs.every((input) =>
          outputs.every((output) => (output.contractVersion ?? 1) >= (input.contractVersion ?? 1)),
        ),
      ),
  },
};
