import { Engine, sharedOf } from './flows/engine.js';
import { createFlows, type Flows } from './callers/flows.js';
import { environmentOf, type NodeOptions } from './options.js';
import { Starter } from './flows/starter.js';

/**
 * Does some work on the flows of a node that is stopped, and runs none of them. What a kill has to tell peers waits in
 * the outbox for the next start.
 */
export async function withFlowsOffline<Result>(
  options: NodeOptions,
  work: (flows: Flows) => Promise<Result>,
): Promise<Result> {
  const environment = environmentOf(options);
  const { storage, identity, network, contracts, clock, logger } = environment;
  const engine = Object.assign(new Engine(sharedOf(environment), () => undefined), { isOffline: true });
  const user = { clock, logger, isNotary: () => network.isOrWasNotary(identity.party), fenced: () => undefined };
  await storage.open({ ...identity.party, networkId: network.id }, contracts.stateTypes, user);
  try {
    await engine.courier.load();
    return await work(createFlows(engine, new Starter(engine)));
  } finally {
    await engine.stop().finally(() => storage.close());
  }
}
