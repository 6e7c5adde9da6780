import { billsWorkload } from './bills.js';
import { cashWorkload } from './cash.js';
import { errandWorkload } from './errand.js';
import { mishapWorkload } from './mishap.js';
import { pactWorkload } from './pact.js';
import { tradeWorkload } from './trade.js';
import { yoWorkload } from './yo.js';

export const workloads = [
  yoWorkload,
  cashWorkload,
  tradeWorkload,
  pactWorkload,
  mishapWorkload,
  errandWorkload,
  billsWorkload,
];
