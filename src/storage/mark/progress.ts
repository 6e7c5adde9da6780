import { randomBytes } from 'node:crypto';
import { PartitureError } from '../../base/errors.js';
import { instant } from '../../base/instant.js';
import { sha256 } from '../../base/platform.js';
import {
  lossFacts,
  PROBE,
  RUNNING,
  type Batch,
  type StorageOwner,
  type StorageUser,
} from '../../node/ports/storage.js';
import { readMarks, resetMark, writeMark, type Mark, type Position } from './file.js';

const RUN_PREFIX = 'run.';

/** SQL of both databases for a `Position`. `run` is the SQL of a parameter that holds a run's name. */
export function selectPosition(run: string): string {
  const sum = (relation: string): string =>
    `CAST(coalesce(sum(CAST(value AS bigint)) FILTER (WHERE name ${relation} ${run}), 0) AS bigint)`;
  return `SELECT ${sum('=')} AS own, ${sum('<>')} AS others FROM facts WHERE name > '${RUN_PREFIX}' AND name < '${RUN_PREFIX}~'`;
}

export function isBehind(found: Position, reached: Position): boolean {
  return found.own < reached.own || found.others < reached.others;
}

/** A process writes these facts even if it does no work, as when its start fails, so they do not make it a rival. */
function isAboutProcess({ name }: Batch['facts'][number]): boolean {
  return name === PROBE || name === RUNNING || name.startsWith(`${RUNNING}:`);
}

/** Whether anything would be lost with the batch. An acknowledged message that is sent again does no harm. */
export function isProgress({ flows, transactions, keys, outbox, facts }: Batch): boolean {
  return flows.length + transactions.length + keys.length + outbox.length > 0 || !facts.every(isAboutProcess);
}

/**
 * Notices a database that has gone back in time. This run counts its commits in a fact of its own, and copies the count
 * to a file, the mark, after each commit and before anything of that commit leaves the node. So a crash leaves the
 * database level with the mark or ahead of it, and one that is behind has lost commits.
 */
export class Progress {
  /** The name of this run's fact. */
  readonly run = RUN_PREFIX + randomBytes(8).toString('hex');
  /** What the database is known to have reached. */
  reached: Position = { own: 0, others: 0 };
  /** The mark that an earlier run left. */
  readonly mark: Mark | undefined;
  readonly #owner: string;
  readonly #isDamaged: boolean;
  #wasBehind = false;
  #count = 0;
  #saved: Position | undefined;
  #slot: 0 | 1 = 0;

  /** @param place names the database in messages */
  constructor(
    private readonly file: string | undefined,
    private readonly place: string,
    owner: StorageOwner,
    private readonly user: StorageUser | undefined,
  ) {
    const marks = file === undefined ? undefined : readMarks(file);
    this.#owner = sha256(`${owner.key} ${owner.networkId}`);
    this.#isDamaged = marks?.length === 0;
    this.mark = marks?.find((mark) => mark.owner === this.#owner);
    if (marks && !this.mark) {
      const message =
        "The mark is damaged or another node's, so an old copy of the database cannot be noticed this time.";
      user?.logger.warn({ code: 'MARK_UNREADABLE', markFile: file }, message);
    }
    if (file === undefined && user?.isNotary()) {
      const message =
        'This notary has no mark, so it would start on an old copy of its database. Set the option markFile.';
      user.logger.warn({ code: 'MARK_MISSING' }, message);
    }
  }

  /** Only a node that says that it is no notary may go on after a loss. */
  get #isNotary(): boolean {
    return this.user?.isNotary() ?? true;
  }

  /**
   * Throws if a notary's database is behind its mark. Call it before anything is written.
   * @param found the position for the mark's run; absent if the database is empty
   */
  check(found: Position | undefined): void {
    // Even a damaged mark shows that the node has run.
    this.#wasBehind = this.mark ? !found || isBehind(found, this.mark) : this.#isDamaged && !found;
    if (!this.#wasBehind || !this.#isNotary) return;
    throw new PartitureError(
      'STORAGE_BEHIND',
      `The database ${this.place} ${found ? 'lacks commits that this node has made' : 'is empty, though this node has run'}, ` +
        `as its mark ${this.file} shows. A notary that has forgotten what it signed would sign double spends. ` +
        'Put back the newest database, with its write-ahead log. ' +
        'If that is lost, run "partiture recover --dir DIR" (in a program, prepareRecovery) and start the node: ' +
        'it then rebuilds its verdicts from the signatures that the members hold, before it signs again.',
    );
  }

  /**
   * Moves the mark to where the database stands, once no other process can have it to itself.
   * @param write makes facts durable
   */
  async begin(found: Position, write: (facts: Batch['facts']) => Promise<void> | void): Promise<void> {
    this.reached = found;
    if (this.file === undefined) return;
    // A database that has counted nothing could not be told from one that is empty.
    if (this.#wasBehind || found.others === 0) {
      const loss = lossFacts(instant(Math.floor(this.user?.clock.now() ?? Date.now())), randomBytes(8).toString('hex'));
      await write([{ name: this.run, value: String(this.next()) }, ...(this.#wasBehind ? loss : [])]);
      this.advance({ own: this.#count });
    }
    resetMark(this.file, { owner: this.#owner, run: this.run, ...this.reached });
    this.#saved = this.reached;
  }

  /** The count for a write to store under `run`. Writes must reach the database in this order. */
  next(): number {
    return ++this.#count;
  }

  advance({ own = 0, others = 0 }: Partial<Position>): void {
    const { reached } = this;
    if (isBehind(reached, { own, others }))
      this.reached = { own: Math.max(own, reached.own), others: Math.max(others, reached.others) };
  }

  /** Writes the mark. Only a notary waits for the disk: any other mark may lag after a power cut, which is safe. */
  save(): void {
    if (this.file === undefined) return;
    const hasMoved = this.#saved !== this.reached;
    const mark = { owner: this.#owner, run: this.run, ...this.reached };
    writeMark(this.file, this.#slot, mark, hasMoved && this.#isNotary);
    if (hasMoved) this.#slot = this.#slot === 0 ? 1 : 0;
    this.#saved = this.reached;
  }
}
