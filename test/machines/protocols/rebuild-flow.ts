import { z } from 'zod';
import { defineFlow } from '../../../src/index.js';
import { rebuildVerdicts } from '../../../src/machines/protocols/healing/rebuild-verdicts.js';

/** Asks one member for verdicts, which a notary otherwise does only within its recovery. */
export const rebuild = defineFlow({
  name: 'test.rebuild',
  input: z.string(),
  steps: (steps) =>
    steps
      .invoke('shown', rebuildVerdicts, ({ input, services }) => ({ peer: services.party(input) }))
      .output(({ shown }) => shown),
});
