import { accountsApp, contractUpgradeApp, defineApp, notaryChangeApp, type Check } from 'partiture-ts';
import { agreeing } from './agreeing.js';
import { newPacts, Pact, pacts } from './contracts.js';
import { waiting } from './waiting.js';

// The program that the nodes beside it ran. Once its release is out, it must go on working unchanged.

const checks: Check[] = [async ({ services }) => void (await services.vault.count(Pact))];

export default defineApp({
  include: [accountsApp, notaryChangeApp({ checks }), contractUpgradeApp({ checks }), agreeing, waiting],
  contracts: [pacts, newPacts],
});
