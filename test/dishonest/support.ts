import { expect } from 'vitest';
import { Deal, dealNetwork } from '../deals.js';

export const flipped = (hex: string) => (hex.startsWith('1') ? '2' : '1') + hex.slice(1);

/** A network on which a party's real node can be made to say other things than it means to. */
export async function dishonestNetwork(options = {}) {
  const { network, flow, texts } = await dealNetwork(options);
  const stops = [];
  const flowsOf = async (name) => (await network.node(name).flows.list({ limit: 1_000 })).flows;
  const deal = (name, entry) => network.run(name, flow, [entry]).then(([tx]) => tx);
  return {
    network,
    flow,
    texts,
    deal,
    flowsOf,

    /** Replaces the payload of each message of a type that a party sends. */
    lie(name, type, payloadFor) {
      const stop = network.intercept((message) =>
        message.from.key === network.party(name).key && message.payload?.type === type
          ? { ...message, payload: payloadFor(message.payload, message) }
          : undefined,
      );
      stops.push(stop);
      return stop;
    },

    /** The error of the one flow that has failed on a node. */
    async refusalOf(name) {
      const failed = (await flowsOf(name)).filter(({ status }) => status === 'failed');
      expect(failed).toHaveLength(1);
      return failed[0].error;
    },

    /** Nothing is left waiting, and the node can still make and spend a state with an honest party. */
    async carriesOn(name) {
      for (const stop of stops) stop();
      await network.advance(120_000);
      expect(await network.unfinished()).toEqual([]);
      const first = await deal('Dune', { parties: ['Dune', name] });
      const second = await deal(name, { parties: ['Dune', name], spend: first.outputs[0].ref });
      expect((await network.node(name).vault.get(Deal, first.outputs[0].ref)).consumedBy).toBe(second.id);
      expect(network.logs.filter(({ level }) => level === 'error')).toEqual([]);
    },
  };
}
