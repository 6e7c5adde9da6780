import {
  TransactionBuilder,
  type BuilderEnvironment,
  type CommandOptions,
  type Signers,
} from '../ledger/transactions/builder.js';
import { FlowError, PartitureError } from '../base/errors.js';
import type { Party } from '../ledger/keys/party.js';
import { ContractSet } from '../ledger/states/contract-set.js';
import type { Contract } from '../ledger/states/contract.js';
import { versionOf, type StateAndRef, type StateType } from '../ledger/states/state.js';
import type { CommandType } from '../ledger/transactions/resolved-transaction.js';
import type { Transaction } from '../ledger/transactions/transaction.js';
import { resolveTransaction, verifyTransaction } from '../ledger/transactions/verify.js';

/** What a transaction in a contract's test is made of. */
export interface TestTransactionParts {
  readonly inputs: readonly StateAndRef[];
  readonly references: readonly StateAndRef[];
  readonly outputs: readonly { type: StateType; data: unknown; encumbrance?: number }[];
  readonly commands: readonly { type: CommandType; data?: unknown; signers?: Signers }[];
  readonly attachments: readonly string[];
  readonly timeWindow?: Parameters<TransactionBuilder['setTimeWindow']>[0];
  readonly notary?: Party;
}

const EMPTY: TestTransactionParts = { inputs: [], references: [], outputs: [], commands: [], attachments: [] };

/**
 * A transaction to try on its contracts. Each method gives a new one, so any number of tweaks can start from the same.
 *
 * @example
 * const send = ledger.transaction().output(Yo, yo).command(yoContract.commands.Send);
 * send.verifies();
 * send.signedBy(bolt).failsWith('the sender signs');
 */
export class TestTransaction {
  readonly #environment: BuilderEnvironment;
  readonly #parts: TestTransactionParts;

  /** @internal */
  constructor(environment: BuilderEnvironment, parts = EMPTY) {
    this.#environment = environment;
    this.#parts = parts;
  }

  /** Consumes a state of this data, as if some earlier transaction had made it. */
  input<Data>(type: StateType<Data>, data: NoInfer<Data>): TestTransaction;
  /** Consumes outputs of earlier transactions. */
  input(...states: readonly StateAndRef[]): TestTransaction;
  input(...given: readonly unknown[]): TestTransaction {
    return this.#with({ inputs: [...this.#parts.inputs, ...this.#statesOf(given)] });
  }

  /** Reads a state of this data, as if some earlier transaction had made it. */
  reference<Data>(type: StateType<Data>, data: NoInfer<Data>): TestTransaction;
  /** Reads outputs of earlier transactions. */
  reference(...states: readonly StateAndRef[]): TestTransaction;
  reference(...given: readonly unknown[]): TestTransaction {
    return this.#with({ references: [...this.#parts.references, ...this.#statesOf(given)] });
  }

  output<Data>(type: StateType<Data>, data: NoInfer<Data>, options: { encumbrance?: number } = {}): TestTransaction {
    return this.#with({ outputs: [...this.#parts.outputs, { type, data, ...options }] });
  }

  /** Adds a command. Without `signers`, all participants sign it. */
  command<Data>(type: CommandType<Data>, ...[options]: CommandOptions<NoInfer<Data>>): TestTransaction {
    return this.#with({ commands: [...this.#parts.commands, { type, ...options }] });
  }

  attachment(hash: string): TestTransaction {
    return this.#with({ attachments: [...this.#parts.attachments, hash] });
  }

  timeWindow(timeWindow: NonNullable<TestTransactionParts['timeWindow']>): TestTransaction {
    return this.#with({ timeWindow });
  }

  notary(notary: Party): TestTransaction {
    return this.#with({ notary });
  }

  /** Makes these the only signers of each command so far. */
  signedBy(...signers: Signers): TestTransaction {
    return this.#with({ commands: this.#parts.commands.map((command) => ({ ...command, signers })) });
  }

  /** Changes fields of an output. `index` counts the outputs of that type, from 0. */
  changeOutput<Data>(type: StateType<Data>, fields: NoInfer<Partial<Data>>, index = 0): TestTransaction {
    const { outputs } = this.#parts;
    const [at, output] = [...outputs.entries()].filter(([, each]) => each.type.name === type.name)[index] ?? [];
    if (at === undefined || !output) {
      throw new PartitureError('ARGUMENT_INVALID', `The transaction has no output ${index} of the type ${type.name}.`);
    }
    return this.#with({ outputs: outputs.with(at, { ...output, data: { ...(output.data as object), ...fields } }) });
  }

  /** Leaves out all parts of some kinds. */
  without(...kinds: readonly (keyof TestTransactionParts)[]): TestTransaction {
    return this.#with(Object.fromEntries(kinds.map((kind) => [kind, EMPTY[kind]])));
  }

  /** Throws what a node would refuse it with. Gives the transaction, whose outputs later ones can consume. */
  verifies(): Transaction {
    const { inputs, references, outputs, commands, attachments, timeWindow, notary } = this.#parts;
    const builder = new TransactionBuilder(this.#environment).addInput(...inputs).addReference(...references);
    for (const { type, data, encumbrance } of outputs) builder.addOutput(type, data, { encumbrance });
    for (const { type, ...options } of commands) builder.addCommand(type, options);
    for (const hash of attachments) builder.addAttachment(hash);
    if (timeWindow) builder.setTimeWindow(timeWindow);
    if (notary) builder.setNotary(notary);
    const tx = builder.build();
    const known = builder.toJSON();
    const states = new Map([...known.inputs, ...known.references].map((state) => [state.ref, state]));
    verifyTransaction(
      resolveTransaction(tx, (ref) => states.get(ref)),
      this.#environment,
    );
    return tx;
  }

  /** Throws unless it is refused with this code, or with a message that holds this text or matches this pattern. */
  failsWith(reason: string | RegExp): PartitureError {
    if (!reason) throw new PartitureError('ARGUMENT_INVALID', 'failsWith needs a code, some text or a pattern.');
    const failed = (outcome: string, cause?: unknown): PartitureError =>
      new PartitureError('TEST_FAILED', `The transaction should fail with "${String(reason)}", but ${outcome}`, {
        cause,
      });
    try {
      this.verifies();
    } catch (error) {
      if (!(error instanceof FlowError)) throw error;
      const { code, message } = error;
      if (typeof reason === 'string' ? code === reason || message.includes(reason) : message.search(reason) >= 0)
        return error;
      throw failed(`it fails with ${code}: ${message}`, error);
    }
    throw failed('it verifies.');
  }

  #statesOf(given: readonly unknown[]): readonly StateAndRef[] {
    const [type, data] = given as [StateType | undefined, unknown];
    if (!type?.schema) return given as StateAndRef[];
    // The first version of the contract that has this type makes it, so that any of them can consume it.
    let { contract } = this.#environment.contracts.state(type.name);
    const lists = ({ states }: Contract): boolean =>
      states.some((each) => each.name === type.name && versionOf(each) >= versionOf(type));
    while (contract.previous && lists(contract.previous)) contract = contract.previous;
    const [command] = Object.values(contract.commands);
    const notary = (this.#parts.notary ?? this.#environment.network.notaries[0]) as Party;
    const contracts = new ContractSet([{ ...contract, retired: [] }]);
    return new TransactionBuilder({ ...this.#environment, contracts })
      .addOutput(type, data)
      .setNotary(notary)
      .addCommand(command as CommandType, { signers: [notary] })
      .build().outputs;
  }

  #with(changes: Partial<TestTransactionParts>): TestTransaction {
    return new TestTransaction(this.#environment, { ...this.#parts, ...changes });
  }
}
