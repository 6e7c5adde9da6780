import { cashWorkload } from './cash.js';
import { pactWorkload } from './pact.js';
import { tradeWorkload } from './trade.js';
import { yoWorkload } from './yo.js';

/** Those that run unless one is chosen. */
export const exampleWorkloads = [yoWorkload, cashWorkload, tradeWorkload];

export const workloads = [...exampleWorkloads, pactWorkload];
