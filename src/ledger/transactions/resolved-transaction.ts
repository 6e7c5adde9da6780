import type { Schema } from '../../base/schema.js';
import { isSatisfied, keyId, type Key } from '../keys/composite-key.js';
import type { TimeWindow } from '../../base/instant.js';
import { deepFreeze } from '../../base/json.js';
import { keyOf, type AnyParty, type Party } from '../keys/party.js';
import { statesOfType } from '../states/state-versions.js';
import type { StateAndRef, StateType } from '../states/state.js';
import type { Transaction } from './transaction.js';

/** A command as its contract sees it. */
export interface Command<Data = unknown> {
  readonly contract: string;
  readonly name: string;
  /** The version of its contract. Absent for version 1. */
  readonly version?: number;
  readonly data: Data;
  readonly signers: readonly Key[];
  /** Whether the transaction cannot become final without this party's signature on this command. */
  isSignedBy(party: AnyParty | Key): boolean;
}

/** The rule of a command. It throws to reject the transaction, and must be pure and synchronous. */
export interface CommandRule<Data = undefined> {
  /** The schema of the command's data. Without one, the command carries none. */
  readonly schema?: Schema<Data>;
  verify(tx: ResolvedTransaction, command: Command<Data>): void;
}

/** A command of a contract, to be added to a transaction. */
export interface CommandType<Data = unknown> extends CommandRule<Data> {
  readonly contract: string;
  readonly name: string;
  /** The version of its contract. Absent for version 1. */
  readonly version?: number;
}

/** A state that is frozen is the output of a transaction in memory, and so is frozen throughout. */
function freezeStates(states: readonly StateAndRef[]): void {
  for (const state of states) if (!Object.isFrozen(state)) deepFreeze(state);
  Object.freeze(states);
}

function covers(signers: readonly Key[], key: Key): boolean {
  const id = keyId(key);
  if (signers.some((signer) => keyId(signer) === id)) return true;
  // A member of a composite signer need not sign, so only the plain signers are certain.
  return isSatisfied(key, new Set(signers.filter((signer) => typeof signer === 'string')));
}

/** A transaction with the states that it consumes and reads looked up: what contracts and checks see. Immutable. */
export class ResolvedTransaction {
  readonly commands: readonly Command[];

  /** @internal */
  constructor(
    readonly tx: Transaction,
    readonly inputs: readonly StateAndRef[],
    readonly references: readonly StateAndRef[],
  ) {
    freezeStates(inputs);
    freezeStates(references);
    this.commands = Object.freeze(
      tx.components.commands.map(({ contract, name, data, version }, index): Command => {
        const signers = tx.components.signers[index] ?? [];
        return Object.freeze<Command>({
          contract,
          name,
          ...(version && { version }),
          data,
          signers,
          isSignedBy: (by) => covers(signers, keyOf(by)),
        });
      }),
    );
    Object.freeze(this);
  }

  get id(): string {
    return this.tx.id;
  }

  get outputs(): readonly StateAndRef[] {
    return this.tx.outputs;
  }

  get notary(): Party {
    return this.tx.notary;
  }

  get timeWindow(): TimeWindow | undefined {
    return this.tx.timeWindow;
  }

  /** The hashes of the attachments. */
  get attachments(): readonly string[] {
    return this.tx.attachments;
  }

  /** The data of the inputs of one type, in the shape of that version of it. So it is for outputs and references. */
  inputsOf<Data>(type: StateType<Data>): Data[] {
    return statesOfType(this.inputs, type).map((state) => state.data);
  }

  /** The data of the outputs of one type. */
  outputsOf<Data>(type: StateType<Data>): Data[] {
    return statesOfType(this.outputs, type).map((state) => state.data);
  }

  /** The data of the references of one type. */
  referencesOf<Data>(type: StateType<Data>): Data[] {
    return statesOfType(this.references, type).map((state) => state.data);
  }

  commandsOf<Data>(type: CommandType<Data>): Command<Data>[] {
    return this.commands.filter(
      (command): command is Command<Data> => command.contract === type.contract && command.name === type.name,
    );
  }

  toJSON(): Pick<ResolvedTransaction, 'id' | 'tx' | 'inputs' | 'references'> {
    return { id: this.id, tx: this.tx, inputs: this.inputs, references: this.references };
  }
}
