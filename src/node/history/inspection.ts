import type { PublicKey } from '../../ledger/keys/keys.js';
import type { StateAndRef, StateRef, StateType } from '../../ledger/states/state.js';
import type { Outline } from '../../machines/progress/outline.js';
import type { Trail } from '../../machines/progress/trail.js';
import type { Definition } from '../../strategies/definition.js';
import type { Environment } from '../environment.js';
import { infoOf, trailOf, type FlowInfo } from '../callers/flow-info.js';
import { flowNotFound } from '../flows/commands.js';
import { contextsOf, type MachineContext } from './contexts.js';
import { readHistory, type HistoryTurn } from './reader.js';

/** A flow as of its last commit, and the turns that led there. */
export interface FlowHistory {
  readonly flow: FlowInfo;
  readonly outline: Outline;
  readonly trail: Trail;
  /** Of a flow that has not ended. */
  readonly contexts?: readonly MachineContext[];
  /** Oldest first. None if the node keeps no history. */
  readonly turns: readonly HistoryTurn[];
}

/** What a tool needs to show a node's insides. */
export interface Inspection {
  readonly stateTypes: readonly StateType[];
  /** The names of all flows and responders, built-in ones too. */
  readonly flowNames: readonly string[];
  /** A flow or responder in the given version, or in its latest if the node lacks that one. */
  definition(name: string, version: number): Definition | undefined;
  history(flowId: string): Promise<FlowHistory>;
  /** Outputs of recorded transactions, also those that the vault does not show. */
  outputs(refs: readonly StateRef[]): Promise<StateAndRef[]>;
  /** By confidential key, the legal key of its owner, for those that the node has been told. */
  owners(keys: readonly PublicKey[]): Promise<Record<PublicKey, PublicKey>>;
}

export function createInspection(environment: Environment): Inspection {
  const { registry, storage, contracts } = environment;
  return {
    stateTypes: contracts.stateTypes,
    flowNames: registry.names,
    definition: (name, version) => registry.find(name, version) ?? registry.latest(name),
    async history(flowId) {
      const [row] = await storage.loadFlows([flowId]);
      if (!row) throw flowNotFound(flowId);
      return {
        flow: infoOf(row, environment),
        outline: registry.outline(row.name, row.version),
        trail: trailOf(row),
        contexts: row.checkpoint === undefined ? undefined : contextsOf(row.checkpoint),
        turns: await readHistory(row, environment),
      };
    },
    outputs: (refs) => storage.loadStates(refs),
    owners: async (keys) =>
      Object.fromEntries((await storage.loadKeys(keys)).map(({ certificate: { key, owner } }) => [key, owner])),
  };
}
