import { serveRounds } from '../child.js';
import { signatures } from '../floor.js';

// Both parties and the notary sign, and each party checks the other two.
await serveRounds([signatures(3, 4)]);
