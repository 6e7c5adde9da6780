import type { Party } from '../../ledger/keys/party.js';
import type { ResolvedTransaction } from '../../ledger/transactions/resolved-transaction.js';
import type { StateAndRef, StateType } from '../../ledger/states/state.js';
import type { LocalNetworkOptions } from '../../local/network.js';
import type { Node } from '../../node/node.js';
import type { App } from '../../strategies/app.js';
import type { Flow } from '../../strategies/define-flow.js';
import type { FlowEvent } from '../../machines/effects/events.js';
import type { Dice } from './dice.js';

/** All that the nodes have committed so far, seen from outside them. No fault touches it. */
export interface LedgerView {
  /** Every transaction that any node has recorded, parents first. */
  readonly transactions: readonly ResolvedTransaction[];
  /** The states of a type that nobody has consumed; or, with a name, those that this party takes to be its own. */
  readonly unconsumed: <Data>(type: StateType<Data>, name?: string) => StateAndRef<Data>[];
  /** Whether a party has lost its database or left for good in this run, so that some records may be gone. */
  readonly hasLosses: boolean;
}

/** What a workload's functions get. */
export interface Scene {
  readonly dice: Dice;
  readonly ledger: LedgerView;
  readonly party: (name: string) => Party;
  /** Runs a flow as a careful caller would: under a client id, and asking again after a crash. Throws if it fails. */
  readonly run: <Given, Output>(name: string, flow: Flow<Given, Output>, input: NoInfer<Given>) => Promise<Output>;
  /** The party's node, once it is up: each restart makes a new one. It can crash, and its database can fail, under any call. */
  readonly node: (name: string) => Promise<Node>;
  /** Waits in the simulation's time. */
  readonly sleep: (ms: number) => Promise<void>;
}

/** A network, what its users do, and what must hold. Without `notaries`, the seed decides whether the one validates. */
export interface Workload extends Omit<LocalNetworkOptions, 'clock' | 'random' | 'logger' | 'dir'> {
  readonly name: string;
  /**
   * Later releases of the apps, oldest first. Each node goes through them in mid-run, at times of its own, and has the
   * last once the faults have ended.
   */
  readonly upgrades?: readonly (readonly App[])[];
  /** Runs first, without faults. */
  readonly setup?: (scene: Scene) => Promise<unknown>;
  /** One thing that a user does. Three users act side by side. */
  readonly act: (scene: Scene) => Promise<unknown>;
  /** How often `act` is called in one run. Default: 6. */
  readonly actions?: number;
  /** Examples of the events that flows wait for. A flow that waits gets one that fits; the dice choose which, and when. */
  readonly events?: readonly FlowEvent[];
  /** The codes with which its flows may fail, besides those that faults and races explain. */
  readonly mayFailWith?: readonly string[];
  /** Whether a party may see a transaction, and its ancestors, that it neither signs nor takes part in. */
  readonly maySee?: (party: Party, tx: ResolvedTransaction) => boolean;
  /** Whether a flow names a party as an observer of a transaction, so that it must come to hold it. */
  readonly mustSee?: (party: Party, tx: ResolvedTransaction) => boolean;
  /** Each is asked whenever a transaction is first recorded, and fails by throwing or returning false. */
  readonly invariants?: Readonly<Record<string, (ledger: LedgerView) => boolean | void>>;
  /** Runs once the faults have ended and all is quiet, and fails by throwing. */
  readonly afterHealing?: (scene: Scene) => unknown;
}

/** A rule that a run broke. */
export class BrokenRule extends Error {
  constructor(
    readonly rule: string,
    message: string,
    cause?: unknown,
  ) {
    super(message, { cause });
  }
}
