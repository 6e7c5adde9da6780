import { assemble, type Parts } from './assemble.js';
import { createFlows, type Flows } from './callers/flows.js';
import { Starter } from './callers/starter.js';
import type { Environment } from './environment.js';
import { localDispatcher } from './flows/commands.js';
import { OWNS_ALL } from './flows/ownership.js';
import { checkData } from './ledger/data-check.js';
import type { DataReport } from './ledger/data-report.js';
import { environmentOf, type NodeOptions } from './options.js';

/** Opens the database of a node that is stopped, and runs none of its flows. */
async function whileOpen<Result>(
  options: NodeOptions,
  work: (environment: Environment, parts: Parts) => Promise<Result>,
): Promise<Result> {
  const environment = environmentOf(options);
  const { storage, identity, network, contracts, clock, logger } = environment;
  const parts = assemble(environment, { ownership: OWNS_ALL, isOffline: true, send: () => undefined });
  const user = { clock, logger, isNotary: () => network.isOrWasNotary(identity.party), fenced: () => undefined };
  await storage.open({ ...identity.party, networkId: network.id }, contracts.stateTypes, user);
  try {
    await environment.loss.load(storage);
    await parts.keyring.labels.load();
    await parts.outbound.load();
    return await work(environment, parts);
  } finally {
    await parts.stop().finally(() => storage.close());
  }
}

/** Does some work on the flows of a node that is stopped. What a kill has to tell peers waits in the outbox for the next start. */
export function withFlowsOffline<Result>(
  options: NodeOptions,
  work: (flows: Flows) => Promise<Result>,
): Promise<Result> {
  return whileOpen(options, (environment, { state, feeds, labels, commands }) => {
    const context = { environment, state, dispatcher: localDispatcher(commands) };
    return work(createFlows(context, new Starter({ ...context, feeds, labels }), feeds));
  });
}

export function checkDataOffline(options: NodeOptions, dryRun: boolean): Promise<DataReport> {
  return whileOpen(options, (environment, parts) => checkData(environment, parts, dryRun));
}
