import { config } from 'zod';

// Each schema would otherwise try to compile itself as it is defined, which the page's policy forbids and reports.
config({ jitless: true });
