import { describe } from 'vitest';
import { coinSuite } from './coins.js';
import type { StorageFactory } from './fixtures.js';
import { flowSuite } from './flows.js';
import { ledgerSuite } from './ledger.js';
import { lifecycleSuite } from './lifecycle.js';
import { lockSuite } from './locks.js';
import { oracleSuite } from './oracle-comparison.js';
import { shareSuite } from './shares.js';
import { trackingSuite } from './tracking.js';
import { vaultSuite } from './vault.js';

/** What every implementation of the storage port must pass. */
export function storageSuite(create: StorageFactory): void {
  describe('opening and committing', () => lifecycleSuite(create));
  describe('flows', () => flowSuite(create));
  describe('the ledger', () => ledgerSuite(create));
  describe('shares', () => shareSuite(create));
  describe('the vault', () => vaultSuite(create));
  describe('tracking', () => trackingSuite(create));
  describe('soft locks', () => lockSuite(create));
  describe('coin selection', () => coinSuite(create));
  describe('against a vault in plain JavaScript', () => oracleSuite(create));
}
