const FIRST_SCHEMA = `
CREATE TABLE owner (
  name TEXT NOT NULL, key TEXT NOT NULL, network_id TEXT NOT NULL, syncs INTEGER NOT NULL DEFAULT 0
) STRICT;

CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL) STRICT, WITHOUT ROWID;

-- Large columns come last, so that reading the others does not follow overflow pages.
CREATE TABLE flows (
  id TEXT NOT NULL UNIQUE, client_id TEXT, started_at REAL NOT NULL,
  name TEXT NOT NULL, version INTEGER NOT NULL, origin TEXT NOT NULL, initiator TEXT, status TEXT NOT NULL,
  updated_at REAL NOT NULL, wake_at REAL, retain_from REAL, revision INTEGER NOT NULL,
  peers TEXT NOT NULL, trail TEXT NOT NULL, waits TEXT, error TEXT, output TEXT, checkpoint TEXT
) STRICT;
CREATE UNIQUE INDEX flows_by_client_id ON flows (client_id) WHERE client_id IS NOT NULL;
-- With what a list filters by, so that it passes over other flows without reading their wide rows.
CREATE INDEX flows_by_start ON flows (started_at, name, status, peers);
CREATE INDEX flows_by_wake ON flows (wake_at, id) WHERE wake_at IS NOT NULL;
CREATE INDEX flows_by_retention ON flows (retain_from);

CREATE TABLE flow_blobs (flow_id TEXT NOT NULL, key TEXT NOT NULL, text TEXT NOT NULL, UNIQUE (flow_id, key)) STRICT;

CREATE TABLE flow_history (flow_id TEXT NOT NULL, slot INTEGER NOT NULL, text TEXT NOT NULL, UNIQUE (flow_id, slot)) STRICT;

CREATE TABLE outbox (id INTEGER PRIMARY KEY, flow_id TEXT NOT NULL, peer TEXT NOT NULL, line TEXT NOT NULL) STRICT;
CREATE INDEX outbox_by_peer ON outbox (peer);

-- Its outputs are the states from first_state on, so that states need no index on a hash of their own.
CREATE TABLE transactions (
  position INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, first_state INTEGER NOT NULL, outputs INTEGER NOT NULL,
  recorded_at REAL NOT NULL, bytes INTEGER NOT NULL, parents TEXT NOT NULL, text TEXT NOT NULL
) STRICT;

CREATE TABLE keys (
  key TEXT PRIMARY KEY, owner TEXT NOT NULL, account TEXT,
  key_signature TEXT NOT NULL, owner_signature TEXT NOT NULL, label TEXT
) STRICT;

CREATE TABLE attachments (hash TEXT PRIMARY KEY, bytes INTEGER NOT NULL) STRICT, WITHOUT ROWID;
CREATE TABLE attachment_chunks (
  hash TEXT NOT NULL, number INTEGER NOT NULL, content BLOB NOT NULL, UNIQUE (hash, number)
) STRICT;

CREATE TABLE notary_spent (ref TEXT PRIMARY KEY, consumed_by TEXT NOT NULL) STRICT, WITHOUT ROWID;
CREATE TABLE notary_verdicts (tx_id TEXT PRIMARY KEY, outcome TEXT NOT NULL) STRICT, WITHOUT ROWID;

-- The columns that end in _in hold the version of the vault in which that happened.
-- Every index has "consumed" before its order, so that history never lies in the way of a query for what is current.
CREATE TABLE states (
  id INTEGER PRIMARY KEY, type TEXT NOT NULL, recorded_at REAL NOT NULL, shown_in INTEGER, ours_in INTEGER,
  consumed INTEGER NOT NULL DEFAULT 0, consumed_in INTEGER, consumed_by INTEGER,
  currency TEXT, minor_units INTEGER, coin_account TEXT,
  ref TEXT NOT NULL, notary_key TEXT NOT NULL, notary_name TEXT NOT NULL, encumbrance INTEGER,
  tags TEXT NOT NULL, data TEXT NOT NULL
) STRICT;
CREATE INDEX states_by_type ON states (type, consumed, recorded_at) WHERE shown_in IS NOT NULL;
CREATE INDEX coins ON states (type, currency, coin_account, notary_key)
  WHERE currency IS NOT NULL AND ours_in IS NOT NULL AND consumed = 0;

-- A derived tag comes from the certificate of a key, not from the state itself.
CREATE TABLE state_tags (
  tag TEXT NOT NULL, type TEXT NOT NULL, consumed INTEGER NOT NULL, recorded_at REAL NOT NULL, state INTEGER NOT NULL,
  added_in INTEGER NOT NULL, derived INTEGER NOT NULL, PRIMARY KEY (tag, type, consumed, recorded_at, state)
) STRICT, WITHOUT ROWID;

CREATE TABLE vault_changes (
  version INTEGER NOT NULL, state INTEGER NOT NULL, PRIMARY KEY (version, state)
) STRICT, WITHOUT ROWID;

CREATE TABLE locks (state INTEGER PRIMARY KEY, flow_id TEXT NOT NULL, selection INTEGER) STRICT;
CREATE INDEX locks_by_flow ON locks (flow_id, selection);

CREATE TABLE schedules (
  state INTEGER PRIMARY KEY, ref TEXT NOT NULL, at REAL NOT NULL, flow TEXT NOT NULL, input TEXT
) STRICT;
CREATE INDEX schedules_by_time ON schedules (at, ref);
`;

/** Coin selection must not pass over locked coins, so those leave its indexes. The triggers keep `locked` true to `locks`. */
const FREE_COINS = `
ALTER TABLE states ADD COLUMN locked INTEGER NOT NULL DEFAULT 0;
UPDATE states SET locked = 1 WHERE id IN (SELECT state FROM locks) AND currency IS NOT NULL;
CREATE TRIGGER coin_locked AFTER INSERT ON locks BEGIN
  UPDATE states SET locked = 1 WHERE id = new.state AND currency IS NOT NULL;
END;
CREATE TRIGGER coin_unlocked AFTER DELETE ON locks BEGIN
  UPDATE states SET locked = 0 WHERE id = old.state AND locked;
END;

DROP INDEX coins;
CREATE INDEX coins_by_size ON states (type, currency, coin_account, notary_key, minor_units DESC)
  WHERE currency IS NOT NULL AND ours_in IS NOT NULL AND consumed = 0;
CREATE INDEX free_coins_by_age ON states (type, currency, coin_account, notary_key)
  WHERE currency IS NOT NULL AND ours_in IS NOT NULL AND consumed = 0 AND locked = 0;
CREATE INDEX free_coins_by_size ON states (type, currency, coin_account, notary_key, minor_units DESC)
  WHERE currency IS NOT NULL AND ours_in IS NOT NULL AND consumed = 0 AND locked = 0;
`;

/** What is shared with each peer. The fact lists the positions of earlier transactions, whose shares have to be inferred. */
const SHARES = `
CREATE TABLE shares (
  position INTEGER PRIMARY KEY, peer TEXT NOT NULL, tx_id TEXT NOT NULL, inferred INTEGER NOT NULL,
  terms TEXT, receipt TEXT, voucher TEXT,
  UNIQUE (peer, tx_id)
) STRICT;
CREATE INDEX shares_in_order ON shares (peer);
CREATE INDEX inferred_shares ON shares (peer) WHERE inferred;
CREATE TABLE share_buckets (
  peer TEXT NOT NULL, prefix TEXT NOT NULL, count INTEGER NOT NULL, sum TEXT NOT NULL, PRIMARY KEY (peer, prefix)
) STRICT, WITHOUT ROWID;
INSERT INTO facts SELECT 'sharesToInfer', '0 ' || position FROM transactions ORDER BY position DESC LIMIT 1;
`;

/** A state's data has the shape of `type_version`, which follows the installed app. Its transaction has it as it was signed. */
const VERSIONS = `
ALTER TABLE states ADD COLUMN type_version INTEGER NOT NULL DEFAULT 1;
ALTER TABLE states ADD COLUMN contract_version INTEGER NOT NULL DEFAULT 1;
CREATE INDEX states_by_version ON states (type_version, type);
`;

/** A database's `user_version` counts those that it has had. Once released, a migration never changes. */
export const MIGRATIONS: readonly string[] = [FIRST_SCHEMA, FREE_COINS, SHARES, VERSIONS];
