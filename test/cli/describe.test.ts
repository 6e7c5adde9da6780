import { expect, it } from 'vitest';
import { waitsInBrief } from '../../src/cli/describe.js';

const [since, until] = ['2030-01-01T00:00:00.000Z', '2030-01-04T00:00:00.000Z'];
const from = (peer) => ({ for: 'message', peers: [peer], since });

it.each([
  [[], ''],
  [[{ for: 'event', event: 'decide', since, until }], `the event decide until ${until}`],
  [[{ for: 'time', since, until }], `a timer until ${until}`],
  [['A', 'A', 'B', 'C', 'D', 'E'].map(from), 'a message from A; a message from B; a message from C; and 2 more'],
])('puts what a flow waits for in one cell (%#)', (waits, cell) => {
  expect(waitsInBrief(waits)).toBe(cell);
});
