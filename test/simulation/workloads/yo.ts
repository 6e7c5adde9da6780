import type { Workload } from 'partiture-ts/testing';
import yo, { replyToYo, sendYo, Yo } from '../../../examples/yo/app.js';

const parties = ['Acme', 'Bolt', 'Cove'];

/** Users reply to the same few Yos at once, so the notary has races to decide. */
export const yoWorkload: Workload = {
  name: 'yo',
  parties,
  apps: [yo],
  actions: 3,
  setup: ({ run }) => run('Acme', sendYo, { to: ['Bolt'] }),
  act({ dice, ledger, party, run }) {
    const received = parties.flatMap((name) =>
      ledger
        .unconsumed(Yo, name)
        .filter(({ data }) => data.recipient.key === party(name).key)
        .map(({ ref }) => ({ name, ref })),
    );
    if (received.length > 0 && dice.chance(0.6)) {
      const { name, ref } = dice.pick(received);
      return run(name, replyToYo, { id: ref, message: 'Yo to you' });
    }
    const [sender, ...others] = dice.shuffle(parties);
    return run(sender, sendYo, { to: others.slice(0, dice.int(1, 2)) });
  },
};
