import { LRUCache } from 'lru-cache';
import { FlowError, PartitureError, quote } from '../../base/errors.js';
import { andThen, type MaybePromise } from '../../base/maybe-promise.js';
import { toHex } from '../../base/platform.js';
import { certifyKey, checkCertificate, isAccountOf, type KeyCertificate } from '../../ledger/keys/key-certificate.js';
import { KeyPair, type PublicKey } from '../../ledger/keys/keys.js';
import type { Party } from '../../ledger/keys/party.js';
import type { KeyHost, KeyOwner } from '../../machines/host.js';
import type { Environment } from '../environment.js';
import { createRowLoader } from '../loaders.js';
import type { KeyRow } from '../ports/ledger-store.js';

const CACHED_KEYS = 10_000;

/** Knows who owns which key. A confidential key of this node is derived from its legal key, so no secret is stored. */
export class Keyring {
  readonly #environment: Environment;
  /** Only rows that are committed, which never change. Bounded by size, since `max` would allocate every slot at once. */
  readonly #cache = new LRUCache<PublicKey, KeyRow>({ maxSize: CACHED_KEYS, sizeCalculation: () => 1 });
  readonly #load: (key: PublicKey) => Promise<KeyRow | undefined>;

  constructor(environment: Environment) {
    this.#environment = environment;
    this.#load = createRowLoader(
      (keys) => environment.storage.loadKeys(keys),
      ({ certificate }) => certificate.key,
    );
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
          keys: label === undefined ? undefined : () => this.#derive(label),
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
    return Promise.all(unknown.map(this.#load)).then((rows) => {
      for (const row of rows.filter((each) => each !== undefined)) {
        this.#cache.set(row.certificate.key, row);
        add(row);
      }
      return owners;
    });
  }

  /** The keys as one flow sees them. `write` adds a row to its turn. */
  forFlow(write: (row: KeyRow) => void): KeyHost {
    const { identity, random } = this.#environment;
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
        const label = toHex(random(16));
        const certificate = certifyKey(this.#derive(label), identity.keys, this.#environment.network.id, account);
        keep({ certificate, label });
        return certificate;
      },
      position: () => 0,
      recall: (_, rows) => rows.forEach(keep),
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

  #isNew(certificate: KeyCertificate, owner: Party, known: KeyOwner | undefined): boolean {
    if (known?.party.key === owner.key) return false;
    checkCertificate(certificate, owner, this.#environment.network.id);
    if (!known) return true;
    throw new FlowError(`The key ${certificate.key} is known to belong to another party.`, {
      code: 'CERTIFICATE_INVALID',
    });
  }

  #derive(label: string): KeyPair {
    return new KeyPair(this.#environment.identity.keys.deriveSeed(`confidential:${label}`));
  }
}
