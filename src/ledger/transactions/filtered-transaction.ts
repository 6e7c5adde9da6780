import { z } from 'zod';
import { defined } from '../../base/assert.js';
import {
  componentSchemas,
  componentsOf,
  formatSchema,
  invalidTransaction,
  type CommandComponent,
  type OutputComponent,
} from './components.js';
import { leafKeys, type Key } from '../keys/composite-key.js';
import { FlowError } from '../../base/errors.js';
import type { TimeWindow } from '../../base/instant.js';
import { deepFreeze, frozenCopy, type Json } from '../../base/json.js';
import { hashSchema, type PublicKey } from '../keys/keys.js';
import { defaultLimits, type Limits } from '../../base/limits.js';
import { merged } from '../../base/merged.js';
import {
  byGroup,
  GROUPS,
  openProof,
  proofOf,
  transactionId,
  type Group,
  type OpenedProof,
  type Proof,
} from './merkle.js';
import type { Party } from '../keys/party.js';
import { parseNow } from '../../base/schema.js';
import type { StateRef } from '../states/state.js';
import type { Transaction } from './transaction.js';

/** One component of each group. */
export interface Components {
  inputs: StateRef;
  references: StateRef;
  outputs: OutputComponent;
  commands: CommandComponent;
  signers: readonly Key[];
  attachments: string;
  notary: Party;
  timeWindow: TimeWindow;
}

/** What to show of each group: all of it, or the components that pass a test. The rest is hidden. */
export type Reveal = { readonly [G in Group]?: boolean | ((component: Components[G], index: number) => boolean) };

export type FilteredTransactionJson = { readonly format: 1; readonly groups: Readonly<Record<Group, Proof>> };

const proofSchema: z.ZodType<Proof> = z.union([
  hashSchema,
  z.strictObject({
    index: z.int().nonnegative(),
    nonce: hashSchema,
    value: z.custom<Json>((value) => value !== undefined),
  }),
  z.lazy(() => z.tuple([proofSchema, proofSchema])),
]);

const filteredSchema = z.strictObject({ format: formatSchema, groups: z.record(z.enum(GROUPS), proofSchema) });

const subject = { name: 'filtered transaction', code: 'TRANSACTION_INVALID' };

type OpenedGroups = Readonly<Record<Group, OpenedProof>>;

function openGroups({ groups }: FilteredTransactionJson, nesting: number): OpenedGroups {
  return byGroup((group) => openProof(group, groups[group], nesting));
}

/** Some components of a transaction, with proof that they belong to its id. Immutable. */
export class FilteredTransaction {
  /** Worked out from the proofs: a changed, added or dropped component gives another id. */
  readonly id: string;
  readonly #json: FilteredTransactionJson;
  #opened: OpenedGroups | undefined;

  private constructor(id: string, json: FilteredTransactionJson, opened?: OpenedGroups) {
    this.id = id;
    this.#json = deepFreeze(json);
    this.#opened = opened;
    Object.freeze(this);
  }

  /**
   * Hides all of a transaction but the chosen parts. Showing any command shows the signers of all, so that an oracle
   * can tell that it sees every command it is asked to sign.
   *
   * @example
   * FilteredTransaction.of(tx, { commands: (command) => command.name === 'Fix' });
   */
  static of(tx: Transaction, reveal: Reveal): FilteredTransaction {
    let showsCommand = false;
    const groups = byGroup((group) => {
      const rule = reveal[group] as boolean | undefined | ((component: Json, index: number) => boolean);
      const leaves = componentsOf(tx.components, group).map((value, index) => {
        const { nonce, hash } = defined(tx.leaves[group][index], "a component's leaf");
        // A promise is truthy, so an asynchronous test would otherwise reveal everything.
        const shown =
          (group === 'signers' && showsCommand) || (typeof rule === 'function' ? rule(value, index) : rule) === true;
        if (shown && group === 'commands') showsCommand = true;
        return shown ? { index, nonce, value } : hash;
      });
      return proofOf(leaves);
    });
    return new FilteredTransaction(tx.id, { format: 1, groups });
  }

  /** Checks untrusted data and works out its id. */
  static parse(json: unknown, limits: Limits = defaultLimits): FilteredTransaction {
    const parsed = parseNow(filteredSchema, json, subject);
    const opened = openGroups(parsed, limits.nesting);
    const filtered = new FilteredTransaction(transactionId(GROUPS.map((group) => opened[group].root)), parsed, opened);
    for (const group of GROUPS) filtered.#checkLeaves(group);
    return filtered;
  }

  /** The components of a group that are shown. There may be more. */
  revealed<G extends Group>(group: G): Components[G][] {
    // A copy, since the id covers neither the order of keys nor the sign of a zero that the sender chose.
    return this.#groups[group].revealed.map((leaf) => frozenCopy(leaf.value, group, Infinity) as Components[G]);
  }

  /** Whether nothing of a group is hidden. */
  showsAll(group: Group): boolean {
    return this.#groups[group].complete;
  }

  /** All the components of a group; throws if any is hidden. */
  all<G extends Group>(group: G): Components[G][] {
    if (this.#groups[group].complete) return this.revealed(group);
    throw new FlowError(`The filtered transaction must show all of its ${group}, but hides some.`, {
      code: 'COMPONENTS_HIDDEN',
    });
  }

  /** Every command that a key is asked to sign; throws if one of them is, or could be, hidden. */
  commandsSignedBy(key: PublicKey): CommandComponent[] {
    const commands = new Map(this.#groups.commands.revealed.map((leaf) => [leaf.index, leaf.value]));
    return this.all('signers').flatMap((signers, index) => {
      if (!leafKeys(signers).includes(key)) return [];
      if (commands.has(index)) return frozenCopy(commands.get(index), 'command', Infinity) as CommandComponent;
      throw new FlowError(`The filtered transaction hides command ${index}, which this key is asked to sign.`, {
        code: 'COMPONENTS_HIDDEN',
      });
    });
  }

  toJSON(): FilteredTransactionJson {
    return this.#json;
  }

  /** Opened at the first read, since the party that filters a transaction mostly only sends it. */
  get #groups(): OpenedGroups {
    return (this.#opened ??= openGroups(this.#json, Infinity));
  }

  /** The sender builds the tree, so it may have a shape that no transaction has, such as two time windows. */
  #checkLeaves(group: Group): void {
    const { revealed, complete } = this.#groups[group];
    const single = group === 'notary' || group === 'timeWindow';
    let previous = -1;
    for (const { index, value } of revealed) {
      const inPlace = complete ? index === previous + 1 : index > previous;
      if (!inPlace || (single && index > 0))
        throw invalidTransaction(`${group}[${index}] is out of place in its proof`);
      parseNow<unknown>(componentSchemas[group], value, merged(subject, { name: `${group}[${index}]` }));
      previous = index;
    }
  }
}
