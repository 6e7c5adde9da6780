import { perform, type Command } from './commands.js';
import { Engine, sharedOf } from './engine.js';
import { environmentOf, type NodeOptions } from './options.js';

/**
 * Performs a command on one flow of a node that is stopped, and runs none. What that has to tell peers waits in the
 * outbox for the next start. Says whether the command changed the flow.
 */
export async function performOffline(options: NodeOptions, id: string, command: Command): Promise<boolean> {
  const environment = environmentOf(options);
  const { storage, identity, network, contracts, clock, logger } = environment;
  const engine = Object.assign(new Engine(sharedOf(environment), () => undefined), { isOffline: true });
  const user = { clock, logger, isNotary: () => network.isOrWasNotary(identity.party), fenced: () => undefined };
  await storage.open({ ...identity.party, networkId: network.id }, contracts.stateTypes, user);
  try {
    await engine.courier.load();
    return await perform(engine, id, command);
  } finally {
    await engine.stop().finally(() => storage.close());
  }
}
