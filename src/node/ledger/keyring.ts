import { LRUCache } from 'lru-cache';
import { FlowError, PartitureError, quote } from '../../base/errors.js';
import { andThen, type MaybePromise } from '../../base/maybe-promise.js';
import { certifyKey, checkCertificate, isAccountOf, type KeyCertificate } from '../../ledger/keys/key-certificate.js';
import type { PublicKey } from '../../ledger/keys/keys.js';
import type { Party } from '../../ledger/keys/party.js';
import type { KeyHost, KeyOwner } from '../../machines/host.js';
import type { Environment } from '../environment.js';
import type { Ownership } from '../flows/ownership.js';
import { createRowLoader } from '../loaders.js';
import { UNSIGNED } from '../ports/key-store.js';
import type { KeyRow } from '../ports/ledger-store.js';
import { KeyLabels } from './key-labels.js';
import type { Ledger } from './ledger.js';

const CACHED_KEYS = 10_000;

/** Knows who owns which key. A confidential key of this node is derived from its legal key, so no secret is stored. */
export class Keyring {
  readonly labels: KeyLabels;
  readonly #environment: Environment;
  /** Only rows that are committed and signed. Bounded by size, since `max` would allocate every slot at once. */
  readonly #cache = new LRUCache<PublicKey, KeyRow>({ maxSize: CACHED_KEYS, sizeCalculation: () => 1 });
  readonly #load: (key: PublicKey) => Promise<KeyRow | undefined>;
  /** Keys that are stored apart from a turn change the vault too, since they tag its states. */
  readonly #announce: () => void;

  constructor(environment: Environment, ownership: Ownership, ledger: Pick<Ledger, 'announce' | 'watch'>) {
    this.labels = new KeyLabels(environment, ownership);
    this.#environment = environment;
    this.#load = createRowLoader(
      (keys) => environment.storage.loadKeys(keys),
      ({ certificate }) => certificate.key,
    );
    this.#announce = () => ledger.announce([]);
    if (!environment.storage.workers) return;
    // A worker is told to look at everything every few seconds, which is often enough unless labels are being recalled.
    ledger.watch((ids) => void ((!ids || environment.loss.isRecovering) && this.#followOtherWorkers()));
  }

  /** The owner of each key, where it is known. `pending` are the rows of one flow that may not be committed yet. */
  owners(keys: readonly PublicKey[], pending?: ReadonlyMap<PublicKey, KeyRow>): MaybePromise<Map<PublicKey, KeyOwner>> {
    const { network, identity } = this.#environment;
    const owners = new Map<PublicKey, KeyOwner>();
    const add = ({ certificate, label }: KeyRow): void => {
      const party = network.memberByKey(certificate.owner)?.party;
      if (party)
        owners.set(certificate.key, {
          party,
          certificate,
          label,
          keys: label === undefined ? undefined : () => this.labels.keyPair(label),
        });
    };
    const unknown = keys.filter((key) => {
      const party = network.memberByKey(key)?.party;
      const row = party ? undefined : (this.#cache.get(key) ?? pending?.get(key));
      if (party) owners.set(key, key === identity.party.key ? { party, keys: () => identity.keys } : { party });
      if (row) add(row);
      return !party && !row;
    });
    if (unknown.length === 0) return owners;
    return this.#search(unknown).then((rows) => {
      for (const row of rows) add(this.#usable(row));
      return owners;
    });
  }

  /** The keys as one flow sees them. `write` adds a row to its turn. */
  forFlow(write: (row: KeyRow) => void): KeyHost {
    const { identity } = this.#environment;
    const pending = new Map<PublicKey, KeyRow>();
    const keep = (row: KeyRow): void => {
      pending.set(row.certificate.key, row);
      write(row);
    };
    return {
      legal: identity.keys,
      owners: (keys) => this.owners(keys, pending),
      fresh: (account) => {
        if (account !== undefined && !isAccountOf(account, identity.party.key)) {
          const message = `${quote(String(account))} is not the id of an account of this node. Use requestAccountKey.`;
          throw new PartitureError('ACCOUNT_UNKNOWN', message);
        }
        const row = this.#certified(this.labels.take(), account);
        keep(row);
        return row.certificate;
      },
      position: () => this.labels.position,
      recall: async (position, rows) => {
        await this.labels.recall(position, rows);
        for (const { certificate } of rows) this.#cache.delete(certificate.key);
        this.#announce();
      },
      register: (certificates, owner) =>
        andThen(
          this.owners(
            certificates.map(({ key }) => key),
            pending,
          ),
          (known) => {
            const fresh = certificates.filter((certificate) =>
              this.#isNew(certificate, owner, known.get(certificate.key)),
            );
            // The first certificate of a key stands, here as in the database.
            for (const certificate of fresh) if (!pending.has(certificate.key)) keep({ certificate });
          },
        ),
    };
  }

  /** The stored rows of these keys. After a loss, a key that has none may be this node's, so it derives ahead. */
  async #search(keys: readonly PublicKey[]): Promise<KeyRow[]> {
    const { labels } = this;
    const { derived } = labels;
    const loaded = await Promise.all(keys.map(this.#load));
    const rows = loaded.filter((row) => row !== undefined);
    if (labels.horizon === 0) return rows;
    await labels.found(rows.filter(isUnsigned));
    const missing = keys.filter((_, index) => !loaded[index]);
    if (missing.length === 0) return rows;
    if (this.#environment.storage.workers) await labels.refresh();
    if (derived >= labels.horizon) return rows;
    await labels.deriveAhead();
    this.#announce();
    return [...rows, ...(await this.#search(missing))];
  }

  /** A key that was found by deriving stays out of the cache, since its account may yet be recalled. */
  #usable(row: KeyRow): KeyRow {
    if (row.label !== undefined && isUnsigned(row)) return this.#certified(row.label);
    this.#cache.set(row.certificate.key, row);
    return row;
  }

  #certified(label: string, account?: string): KeyRow {
    const { identity, network } = this.#environment;
    return { certificate: certifyKey(this.labels.keyPair(label), identity.keys, network.id, account), label };
  }

  #followOtherWorkers(): void {
    // After a loss, one of them may have recalled the account of a key.
    if (this.labels.horizon > 0) this.#cache.clear();
    // If the database cannot be read, the next call makes up for this one.
    this.labels.refresh().catch(() => undefined);
  }

  #isNew(certificate: KeyCertificate, owner: Party, known: KeyOwner | undefined): boolean {
    if (known?.party.key === owner.key) return false;
    checkCertificate(certificate, owner, this.#environment.network.id);
    if (!known) return true;
    throw new FlowError(`The key ${certificate.key} is known to belong to another party.`, {
      code: 'CERTIFICATE_INVALID',
    });
  }
}

function isUnsigned({ certificate }: KeyRow): boolean {
  return certificate.keySignature === UNSIGNED;
}
