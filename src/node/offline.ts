import { assemble } from './assemble.js';
import { createFlows, type Flows } from './callers/flows.js';
import { Starter } from './callers/starter.js';
import { localDispatcher } from './flows/commands.js';
import { OWNS_ALL } from './flows/ownership.js';
import { environmentOf, type NodeOptions } from './options.js';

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
  const parts = assemble(environment, { ownership: OWNS_ALL, isOffline: true, send: () => undefined });
  const { state, feeds, labels } = parts;
  const context = { environment, state, dispatcher: localDispatcher(parts.commands) };
  const user = { clock, logger, isNotary: () => network.isOrWasNotary(identity.party), fenced: () => undefined };
  await storage.open({ ...identity.party, networkId: network.id }, contracts.stateTypes, user);
  try {
    await environment.loss.load(storage);
    await parts.outbound.load();
    return await work(createFlows(context, new Starter({ ...context, feeds, labels }), feeds));
  } finally {
    await parts.stop().finally(() => storage.close());
  }
}
