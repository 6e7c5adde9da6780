import { invalidTransaction, type CommandComponent, type OutputComponent } from './components.js';
import { distinctByKey, type Key } from '../keys/composite-key.js';
import { FlowError, PartitureError } from '../../base/errors.js';
import { instant, type TimeWindow } from '../../base/instant.js';
import { deepFreeze, frozenCopy, type Json } from '../../base/json.js';
import { requireKnownKeys } from '../../base/known-keys.js';
import type { Limits } from '../../base/limits.js';
import { checkNameLevels } from '../network/names-in-use.js';
import { checkNotaryRequest } from './notary-request.js';
import { keyOf, type AnyParty, type Party } from '../keys/party.js';
import { toHex, type Random } from '../../base/platform.js';
import { commandFor, holdersOf, successorsOf, type Replacement } from './replacement.js';
import { checkExact } from '../../base/schema.js';
import { knownPart } from '../../base/unknown-fields.js';
import type { Contract } from '../states/contract.js';
import { atVersion, downgradedData } from '../states/state-versions.js';
import { versionOf, type StateAndRef, type StateType } from '../states/state.js';
import type { CommandType } from './resolved-transaction.js';
import { Transaction } from './transaction.js';
import { participantsOf, type LedgerRules } from './verify.js';
import { checkVersionsAreCurrent, commandedVersions, inputFor, outputFor } from './versions.js';

export interface BuilderEnvironment extends LedgerRules {
  readonly limits: Limits;
  readonly random: Random;
}

/** What a builder holds. */
export interface Draft {
  inputs: StateAndRef[];
  references: StateAndRef[];
  outputs: OutputComponent[];
  commands: (CommandComponent & { signers?: readonly Key[] })[];
  attachments: string[];
  notary?: Party;
  timeWindow?: TimeWindow;
  /** The versions that `setVersion` has chosen, by the contract's name. */
  versions?: Readonly<Record<string, number>>;
}

/** Who must sign a command. */
export type Signers = readonly (AnyParty | Key)[];
export type CommandOptions<Data> = undefined extends Data
  ? [options?: { signers?: Signers; data?: Data }]
  : [options: { signers?: Signers; data: Data }];
/** A moment as `instant` takes it. */
export type Time = Date | number | string;

function takes({ schema, name }: CommandType, data: unknown): boolean {
  if (!schema) return data === undefined;
  const fit = knownPart(schema, data, { name, code: 'TRANSACTION_INVALID' });
  return fit !== undefined && !fit.firstUnknown;
}

/**
 * Gathers the parts of a transaction. Get one from `services.transaction()`.
 *
 * @example
 * services.transaction().addInput(note).addOutput(Note, { ...note.data, text }).addCommand(notes.commands.Edit);
 */
export class TransactionBuilder {
  readonly #environment: BuilderEnvironment;
  readonly #draft: Draft;

  /** @internal */
  constructor(environment: BuilderEnvironment, draft?: Draft) {
    this.#environment = environment;
    this.#draft = draft ?? { inputs: [], references: [], outputs: [], commands: [], attachments: [] };
  }

  /** Consumes states. */
  addInput(...states: readonly StateAndRef[]): this {
    for (const state of states) this.#open().inputs.push(this.#copyState(state));
    return this;
  }

  /** Reads states without consuming them. The notary checks that they are still unconsumed. */
  addReference(...states: readonly StateAndRef[]): this {
    for (const state of states) this.#open().references.push(this.#copyState(state));
    return this;
  }

  /** Makes a state. `encumbrance` is the index of an output that must be consumed together with it. */
  addOutput<Data>(type: StateType<Data>, data: NoInfer<Data>, options: { encumbrance?: number } = {}): this {
    requireKnownKeys('The third argument of addOutput', options, ['encumbrance']);
    const own = this.#inShape(type, frozenCopy(data, type.name, this.#environment.limits.nesting));
    const encumbrance = options.encumbrance === undefined ? {} : { encumbrance: options.encumbrance };
    const version = type.previous && { version: type.version };
    this.#open().outputs.push(Object.freeze({ type: type.name, data: own as Json, ...encumbrance, ...version }));
    return this;
  }

  /** Adds a command. Without `signers`, all participants sign it, also those of states that are added later. */
  addCommand<Data>(type: CommandType<Data>, ...[options]: CommandOptions<NoInfer<Data>>): this {
    if (typeof type?.contract !== 'string')
      throw new PartitureError('ARGUMENT_INVALID', "addCommand needs one of a contract's commands. Check its name.");
    if (options !== undefined) requireKnownKeys('The second argument of addCommand', options, ['signers', 'data']);
    const { contract, name, version } = type;
    const command = { contract, name, version, data: options?.data as Json, signers: options?.signers?.map(keyOf) };
    this.#open().commands.push(frozenCopy(command, `${contract}.${name}`, this.#environment.limits.nesting, 1));
    return this;
  }

  /**
   * Uses an earlier version of a contract than its commands name, for parties that lack the later one. Its outputs are
   * written in that version's shapes, and `build` throws if they would lose anything. An input of a later version
   * raises it to that, since no state moves down.
   *
   * @example
   * builder.setVersion(invoices, await services.commonVersion(invoices, [buyer]));
   */
  setVersion(contract: Contract, version: number): this {
    if (typeof contract?.name !== 'string' || !atVersion(contract, version)) {
      const message = `setVersion needs a contract, and the number of its version or of an earlier one.`;
      throw new PartitureError('ARGUMENT_INVALID', message);
    }
    this.#open().versions = { ...this.#draft.versions, [contract.name]: version };
    return this;
  }

  /** @internal Makes it a notary change or an upgrade of the inputs so far. */
  replaceInputs(replacement: Replacement): this {
    const { contracts, limits } = this.#environment;
    const { inputs, outputs, commands } = this.#open();
    outputs.push(...frozenCopy(successorsOf(inputs, replacement, contracts), 'outputs', limits.nesting, 2));
    commands.push(frozenCopy({ ...commandFor(replacement), signers: holdersOf(inputs, contracts) }));
    return this;
  }

  /** Names an attachment by its SHA-256 hash. */
  addAttachment(hash: string): this {
    if (!this.#draft.attachments.includes(hash)) this.#open().attachments.push(hash);
    return this;
  }

  /** Has the notary sign only from `from` and before `until`. */
  setTimeWindow(window: { from?: Time; until?: Time }): this {
    requireKnownKeys('A time window', window, ['from', 'until']);
    const { from, until } = window;
    const bound = (time: Time | undefined): string | undefined => (time === undefined ? undefined : instant(time));
    this.#open().timeWindow = frozenCopy({ from: bound(from), until: bound(until) });
    return this;
  }

  /** Chooses the notary. By default it is that of the inputs and references, or else the network's first. */
  setNotary(notary: Party): this {
    this.#open().notary = frozenCopy(notary, 'notary');
    return this;
  }

  /** The participants of the inputs and outputs so far. */
  get participants(): AnyParty[] {
    return participantsOf([...this.#draft.inputs, ...this.#draft.outputs], this.#environment.contracts);
  }

  /** A builder with the same parts, which can be changed without changing this one. */
  copy(): TransactionBuilder {
    const { inputs, references, outputs, commands, attachments, ...rest } = this.#draft;
    return new TransactionBuilder(this.#environment, {
      inputs: [...inputs],
      references: [...references],
      outputs: [...outputs],
      commands: [...commands],
      attachments: [...attachments],
      ...rest,
    });
  }

  /** @internal A copy that refuses changes, which a checkpoint need write only once. */
  sealed(): TransactionBuilder {
    if (Object.isFrozen(this.#draft)) return this;
    const copy = this.copy();
    for (const part of Object.values(copy.#draft)) Object.freeze(part);
    Object.freeze(copy.#draft);
    return copy;
  }

  /** The transaction, with a fresh salt: each call gives another id. */
  build(): Transaction {
    const { inputs, references, attachments, timeWindow } = this.#draft;
    const { contracts, network, random, limits } = this.#environment;
    const commands = this.#draft.commands.map((command) => this.#inChosenVersion(command));
    const versions = commandedVersions(commands);
    const outputs = this.#draft.outputs.map((output) => outputFor(versions, output, contracts));
    const notary = this.#draft.notary ?? (inputs[0] ?? references[0])?.notary ?? network.notaries[0];
    if (!notary) throw invalidTransaction('the network has no notary. Add one to the network map');
    let everyone: Key[] | undefined;
    const signersOf = ({ signers }: Draft['commands'][number]): Key[] =>
      signers
        ? distinctByKey(signers, (key) => key)
        : (everyone ??= participantsOf(
            [...inputs.map((input) => inputFor(versions, input, contracts)), ...outputs],
            contracts,
          ).map(keyOf));
    const json = {
      format: 1,
      salt: toHex(random(32)),
      notary,
      inputs: inputs.map((state) => state.ref),
      references: references.map((state) => state.ref),
      outputs,
      commands: commands.map(({ contract, name, data, version = 1 }) => ({
        contract,
        name,
        ...(data !== undefined && { data }),
        ...(version > 1 && { version }),
      })),
      signers: commands.map(signersOf),
      attachments: [...attachments],
      ...(timeWindow && { timeWindow }),
    };
    const tx = Transaction.parse(json, limits);
    checkNameLevels(network, [...outputs, ...commands], [...inputs, ...references]);
    checkNotaryRequest(tx, network, limits);
    checkVersionsAreCurrent(tx, this.#environment);
    return tx;
  }

  /** @internal */
  toJSON(): Readonly<Draft> {
    return this.#draft;
  }

  /** Flows see states in their newest shape, so data for an earlier type may come in that. */
  #inShape(type: StateType, data: unknown): unknown {
    const subject = { name: type.name, code: 'STATE_INVALID' };
    try {
      return checkExact(type.schema, data, subject);
    } catch (thrown) {
      const newest = this.#environment.contracts.stateTypes.find(({ name }) => name === type.name);
      const fit = newest && versionOf(newest) > versionOf(type) && knownPart(newest.schema, data, subject);
      if (!fit || fit.firstUnknown) throw thrown;
      return deepFreeze(downgradedData(newest, data, versionOf(type)));
    }
  }

  #inChosenVersion(command: Draft['commands'][number]): Draft['commands'][number] {
    const { versions = {}, inputs } = this.#draft;
    if (!Object.hasOwn(versions, command.contract)) return command;
    const { contract, name } = command;
    const { contracts } = this.#environment;
    const consumed = inputs.filter(({ type }) => contracts.state(type).contract.name === contract);
    const version = Math.max(versions[contract] ?? 1, ...consumed.map(({ contractVersion = 1 }) => contractVersion));
    const { commands } = contracts.contract(contract, version);
    const chosen = Object.hasOwn(commands, name) ? commands[name] : undefined;
    // Data that suits neither version is for verifying to refuse.
    const isTooOld = (older: CommandType): boolean =>
      version < versionOf(command) &&
      !takes(older, command.data) &&
      takes(contracts.command(contract, name, command.version), command.data);
    if (chosen && !isTooOld(chosen)) return { ...command, version };
    const fault = chosen ? `does not take this data for ${name}` : `has no command ${name}`;
    const message = `Version ${version} of the contract ${contract} ${fault}. That needs version ${versionOf(command)}.`;
    throw new FlowError(message, { code: 'VERSION_TOO_OLD' });
  }

  #open(): Draft {
    if (!Object.isFrozen(this.#draft)) return this.#draft;
    throw new PartitureError(
      'BUILDER_SEALED',
      'A builder cannot change once it is in an entry. Change builder.copy().',
    );
  }

  #copyState(state: StateAndRef): StateAndRef {
    if (typeof state?.ref !== 'string' || typeof state.type !== 'string' || !state.notary) {
      throw invalidTransaction('an input or reference must be a state with its ref, as the vault gives it');
    }
    const { ref, type, data, notary, encumbrance, version, contractVersion } = state;
    return frozenCopy(
      { ref, type, data, notary, encumbrance, version, contractVersion },
      type,
      this.#environment.limits.nesting,
      1,
    );
  }
}
