import { expect, it } from 'vitest';
import { countTransitions } from '../../bench/transitions.js';

// A transaction's cost follows these counts, which unlike its time are the same on every machine.
const MAX_TRANSITIONS = 66;
const MAX_ACTORS = 13;

it("keeps the benchmark's transaction within its budget of transitions and actors", async () => {
  const rows = await countTransitions();
  const { transitions, actors } = rows.at(-1);
  const table = rows.map((row) => `${row.machine}: ${row.transitions} transitions, ${row.actors} actors`).join('\n');
  expect(transitions, table).toBeLessThanOrEqual(MAX_TRANSITIONS);
  expect(actors, table).toBeLessThanOrEqual(MAX_ACTORS);

  // A count that missed a party, or all steps after the first, would be within any budget.
  const moving = rows.filter((row) => row.transitions > row.actors).map(({ machine }) => machine);
  expect(moving).toEqual(expect.arrayContaining(['bench.revise', 'bench.revise.responder', 'notaryService']));
});
