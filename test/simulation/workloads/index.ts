import { yoWorkload } from './yo.js';

export const workloads = [yoWorkload];
