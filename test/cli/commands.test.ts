import fs from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { scratchFolder } from '../support.js';
import { compiledYo, freePorts, json, partiture, PATIENCE, Processes, type LocalNode } from './processes.js';

const processes = new Processes();
const dir = fs.mkdtempSync(path.join(tmpdir(), 'partiture-test-'));
const file = (name: string) => path.join(dir, name);
let dev: ReturnType<Processes['spawn']>;
let nodes: LocalNode[];
let acme: string[];
let bolt: string[];

beforeAll(async () => {
  const apps = ['--app', compiledYo, '--app', path.join(import.meta.dirname, 'parcel-app.js')];
  const names = ['--node', 'Acme', '--node', 'O=Bölt\\, Inc, L=Köln, C=DE'];
  dev = processes.spawn([
    'dev',
    '--dir',
    file('net'),
    ...apps,
    ...names,
    '--base-port',
    String(await freePorts(8)),
    '--json',
  ]);
  await dev.says('\n');
  nodes = JSON.parse(dev.output.stdout).nodes;
  [acme, bolt] = nodes.map((node) => ['--dir', node.dir]);
}, PATIENCE.timeout);

afterAll(async () => {
  await processes.endAll();
  fs.rmSync(dir, { recursive: true });
});

const BOLT = 'bölt, inc';
const start = (flow: string, input: object, ...rest: string[]) => [
  'flow',
  'start',
  flow,
  '--input',
  JSON.stringify(input),
  ...rest,
];
const failure = async (...args: string[]) => {
  const { code, stderr } = await partiture(...args);
  expect(stderr).not.toMatch(/^\s+at /m);
  return `${code} ${stderr}`;
};

describe('flow', () => {
  it('shows progress, and starts once for a client id', async () => {
    const args = start('yo.send', { to: ['c=de, L=KÖLN,o=Bölt\\, Inc'] }, '--client-id', 'first', ...acme);
    const { code, stdout } = await partiture(...args);
    const flow = await json(...args);
    expect([code, flow.status]).toEqual([0, 'completed']);
    expect(stdout).toMatch(new RegExp(`Gather signatures[^]*transaction ${flow.output[0].id}`));
    expect(await json(...acme, 'flow', 'show', flow.id)).toEqual(flow);
    expect((await json('flow', 'list', '--name', 'yo.send', '--status', 'completed,failed', ...acme)).flows).toEqual([
      flow,
    ]);
  });

  it('reads @FILE as editors save it, and names the place of a fault', async () => {
    const text = '{\r\n  "to": ["Bölt, Inc"],\r\n  "message": "Grüße \\u001b[2J\\u009b"\r\n}\r\n';
    fs.writeFileSync(file('in.json'), Buffer.from(`\ufeff${text}`, 'utf16le'));
    const args = ['flow', 'start', 'yo.send', '--input', `@${file('in.json')}`, ...acme];
    expect((await json(...args)).output[0].tx.outputs[0].data.message).toBe('Grüße \x1b[2J\x9b');
    expect((await partiture('vault', 'query', 'yo.Yo', ...bolt)).stdout).toContain('Grüße \\u001b[2J\\u009b');
    fs.writeFileSync(file('in.json'), text.replace('message', 'mesage'));
    expect(await failure(...args)).toMatch(
      /^1 INPUT_INVALID: .*in\.json:3:\d+: .*"mesage" is not known. The nearest is "message"/,
    );
    fs.writeFileSync(file('in.json'), text.replace('],', ']'));
    expect(await failure(...args)).toMatch(/^1 JSON_INVALID: .*in\.json:3:3: a comma is missing/);
    expect(await failure(...start('yo.send', { to: ['Bolt'] }, ...acme))).toMatch(
      /^1 [^]*PARTY_UNKNOWN: .*nearest are "O=Bölt/,
    );
  });

  it('gives a flow a deadline', async () => {
    const late = (when: string) =>
      failure(...start('parcel.send', { label: 'z', to: BOLT }, '--deadline', when, ...acme));
    expect(await late('0.05s')).toMatch(/^1 [^]*DEADLINE_PASSED/);
    expect(await late('2020-01-01T00:00:00+01:00')).toMatch(/^1 [^]*DEADLINE_PASSED[^]*2019-12-31T23:00/);
    expect(await late('90')).toMatch(/^2 [^]*such as 90s/);
  });

  it('sends an event, watches, retries and kills', async () => {
    const { id } = await json(...start('parcel.send', { label: 'a', to: BOLT }, '--no-wait', ...acme));
    const watching = partiture('flow', 'watch', id, '--json', ...acme);
    await vi.waitFor(
      async () => expect((await partiture('flow', 'show', id, ...acme)).stdout).toContain('Waits for the event go'),
      PATIENCE,
    );
    expect(await failure('drain', '--timeout', '0', ...acme)).toMatch(/^1 [^]*DRAIN_TIMEOUT/);
    expect((await partiture('flow', 'list', '--status', 'running', ...acme)).stdout).toMatch(
      /WAITS FOR +ERROR\n\S+ +parcel.send +running +\S+ +the event go\n/,
    );
    const holding = async (name: string, right: string) => {
      fs.writeFileSync(file(`${name}.token`), (await json('token', 'create', name, '--right', right, ...acme)).token);
      await vi.waitFor(
        async () =>
          expect(await failure('peers', ...acme, '--token-file', file(`${name}.token`))).toMatch(/RIGHT_MISSING/),
        PATIENCE,
      );
      return [...acme, '--token-file', file(`${name}.token`)];
    };
    expect(await failure('flow', 'send', id, 'go', ...(await holding('clerk', 'start:yo.send')))).toContain(
      'lacks the right send:parcel.send.',
    );
    await json('flow', 'send', id, 'go', ...(await holding('officer', 'send:parcel.send')));
    const lines = (await watching).stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    expect(lines.slice(-2)).toMatchObject([{ step: { path: [], status: 'done' } }, { id, status: 'completed' }]);
    expect(await json('drain', ...acme)).toMatchObject({ state: 'drained', running: 0 });
    await json('drain', '--resume', ...acme);

    const held = await partiture(...start('parcel.stuck', {}, '--json', ...acme));
    const stuck = JSON.parse(held.stdout);
    expect([held.code, stuck.status, stuck.error.message]).toEqual([4, 'held', 'Customs has it.']);
    expect(await json('flow', 'retry', stuck.id, ...acme)).toEqual({ retried: true });
    expect(await json('flow', 'kill', stuck.id, ...acme)).toEqual({ killed: true });
    expect(await failure('flow', 'retry', stuck.id, ...acme)).toMatch(/^1 FLOW_NOT_HELD: .* killed/);
  });
});

describe('the ledger', () => {
  it('is shown, and exported as proofs that say what was checked', async () => {
    const [yo] = (await json(...start('yo.send', { to: [BOLT], message: 'secret' }, ...acme))).output;
    const reply = (await json(...start('yo.reply', { id: yo.id, message: 'open' }, ...bolt))).output;
    const { states } = await json(
      'vault',
      'query',
      'yo.Yo',
      '--status',
      'consumed',
      '--where',
      '{"message":"secret"}',
      ...bolt,
    );
    expect(states).toMatchObject([{ ref: `${yo.id}:0`, consumedBy: reply.id }]);
    expect((await partiture('tx', 'show', `${reply.id}:0`, ...bolt)).stdout).toMatch(
      /Notary +O=Notary.*\(signed\)[^]*Signed by +O=Acme/,
    );

    await json('tx', 'export', reply.id, '--out', file('chain.json'), ...bolt);
    const map = ['--map', file('net/network-map.json')];
    const report = await json('verify', file('chain.json'), ...map);
    expect(report).toMatchObject({ id: reply.id, transactions: 2, contractsChecked: false, operatorKeyChecked: false });
    const withApp = await processes.spawn(['verify', file('chain.json'), '--app', compiledYo, ...acme]).ended;
    expect(withApp.stdout).toMatch(/Checked:[^]*The contracts accept[^]*Not checked:/);
    expect(withApp.stdout).toMatch(/Shows signers +\["O=[^"]+","O=[^"]+"\]\n/);
    expect(await failure('verify', file('chain.json'), ...map, '--operator-key', '0'.repeat(64))).toMatch(
      /^1 NETWORK_MAP_UNTRUSTED/,
    );

    const { stdout: parts } = await partiture('tx', 'export', reply.id, '--reveal', 'outputs:0', ...bolt);
    expect(parts).not.toContain(yo.id);
    fs.writeFileSync(file('parts.json'), parts);
    expect((await json('verify', file('parts.json'), ...map)).shown.outputs).toMatchObject([
      { data: { message: 'open' } },
    ]);
    fs.writeFileSync(file('parts.json'), parts.replace('open', 'shut'));
    expect(await failure('verify', file('parts.json'), ...map)).toMatch(/^1 PROOF_INVALID/);
    expect(await failure('tx', 'export', reply.id, '--reveal', 'outputs:1', ...bolt)).toMatch(/^1 ARGUMENT_INVALID/);
  });

  it('takes and gives attachments', async () => {
    fs.writeFileSync(file('blob'), Buffer.alloc(5 << 20, 0xfe));
    const { hash } = await json('attachment', 'add', file('blob'), ...acme);
    await json('attachment', 'get', hash, '--out', file('copy'), ...acme);
    expect(fs.readFileSync(file('copy')).equals(fs.readFileSync(file('blob')))).toBe(true);
    expect(await failure('attachment', 'get', hash, '--out', file('copy'), ...acme)).toMatch(/^1 FILE_EXISTS/);
    expect(await failure('attachment', 'get', hash, ...bolt)).toMatch(/^1 ATTACHMENT_NOT_FOUND/);
  });
});

it('makes and revokes tokens while the node runs, and keeps no secret of them', async () => {
  const { token } = await json('token', 'create', 'audit', '--right', 'read', ...acme);
  fs.writeFileSync(file('audit.token'), `${token}\r\n`);
  const audit = ['--url', nodes[0].api, '--token-file', file('audit.token')];
  expect(fs.readFileSync(path.join(nodes[0].dir, 'tokens/audit.json'), 'utf8')).not.toContain(token);
  expect((await json('peers', ...audit)).peers).toMatchObject([{ connected: true }, { notary: 'non-validating' }]);
  expect(await failure(...start('yo.send', { to: [BOLT] }, ...audit))).toMatch(/^1 RIGHT_MISSING/);
  await json('token', 'revoke', 'audit', ...acme);
  await vi.waitFor(async () => expect(await failure('peers', ...audit)).toMatch(/^1 TOKEN_INVALID/), PATIENCE);
  expect(await failure('token', 'create', '../x', '--right', 'read', ...acme)).toMatch(/^1 ARGUMENT_INVALID/);
  expect(await failure('token', 'create', 'x', '--right', 'write', ...acme)).toMatch(
    /^1 ARGUMENT_INVALID: .*read, admin/,
  );
});

it("answers a user's mistake with a code and no stack", async () => {
  expect(await failure('flow', 'lsit')).toMatch(/^2 .*unknown command[^]*list/);
  expect(await failure('flow', 'list', '--limit', 'ten', ...acme)).toMatch(/^2 .*whole number/);
  expect(await failure('vault', 'query', 'Yo', ...acme)).toMatch(/^1 QUERY_INVALID: .*It has: yo.Yo/);
  expect(await failure('vault', 'query', 'yo.Yo', '--where', '{"mesage":"Yo!"}', ...acme)).toMatch(
    /^1 QUERY_INVALID: .*nearest is "message"/,
  );
  expect(await failure('peers', '--dir', dir)).toMatch(/^1 NOT_A_NODE/);
  expect(await failure('init', dir)).toMatch(/^1 FILE_EXISTS/);
  expect(JSON.parse((await partiture('flow', 'show', 'x', '--json', ...acme)).stdout).error.code).toBe(
    'FLOW_NOT_FOUND',
  );
  const copy = scratchFolder();
  const config = fs.readFileSync(path.join(nodes[0].dir, 'config.json'), 'utf8');
  fs.writeFileSync(path.join(copy, 'config.json'), `\ufeff${config.replace('"apps"', '"aps"')}`);
  expect(await failure('peers', '--dir', copy)).toMatch(/^1 JSON_MISMATCH: .*config.json:9:3: .*nearest is "apps"/);
  fs.writeFileSync(path.join(copy, 'config.json'), '{"format": 2}');
  expect(await failure('peers', '--dir', copy)).toMatch(/^1 FORMAT_UNSUPPORTED/);
  const twice = await processes.spawn(['start', nodes[0].dir]).ended;
  expect([twice.code, twice.stderr]).toEqual([1, expect.stringMatching(/^STORAGE_IN_USE: .*\n$/)]);
});

it('refuses names with commas between, and says what to write', async () => {
  for (const command of [['dev'], ['bootstrap', file('listed'), '--app', compiledYo]]) {
    expect(await failure(...command, '--node', 'Acme,Bolt', 'Cove Ltd')).toContain(
      "2 error: --node takes names with spaces between: --node Acme Bolt 'Cove Ltd'. For one name with a comma, write 'Acme\\,Bolt'.",
    );
    expect(await failure(...command, '--node', 'Acme', '--notary', 'A,B')).toMatch(/^2 .*--notary takes one name/);
  }
  expect(fs.existsSync(file('listed'))).toBe(false);
});

it('bootstraps with the notary that dev has, and with an escaped comma in a name', async () => {
  const args = [
    'bootstrap',
    file('plain'),
    '--app',
    compiledYo,
    '--node',
    'Acme\\, Inc',
    '--base-port',
    '20000',
    '--json',
  ];
  const made = JSON.parse((await processes.spawn(args).ended).stdout).nodes;
  expect(made.map(({ name }) => name)).toEqual(['O=Acme\\, Inc, L=Local, C=ZZ', nodes[2].name]);
});

it("restores a running node's backup, but not another's, a damaged one, or a notary's unasked", async () => {
  const notary = ['--dir', nodes[2].dir];
  const before = await json('vault', 'query', 'yo.Yo', ...acme);
  await json('backup', file('acme.db'), ...acme);
  await json('backup', file('notary.db'), ...notary);
  await json(...start('yo.send', { to: [BOLT], message: 'after the backup' }, ...acme));
  expect((await dev.stop()).code).toBe(0);
  expect(await failure('peers', ...acme)).toMatch(/^3 NODE_NOT_RUNNING: .*partiture start/);
  expect(await failure('restore', file('acme.db'), ...acme)).toMatch(/^1 FILE_EXISTS/);

  for (const node of [nodes[0], nodes[2]]) fs.rmSync(path.join(node.dir, 'data'), { recursive: true });
  expect(await failure('start', nodes[2].dir)).toMatch(/^1 STORAGE_MISSING/);
  expect(await failure('restore', file('notary.db'), ...notary)).toMatch(/^1 RESTORE_UNSAFE/);
  await json('restore', file('notary.db'), '--accept-double-spends', ...notary);
  expect(await failure('restore', file('notary.db'), ...acme)).toMatch(/^1 BACKUP_INVALID: .*belongs to O=Notary/);
  for (const length of [0, 20_000]) {
    fs.writeFileSync(file('cut.db'), fs.readFileSync(file('acme.db')).subarray(0, length));
    expect(await failure('restore', file('cut.db'), ...acme)).toMatch(/^1 BACKUP_INVALID/);
  }
  await json('restore', file('acme.db'), ...acme);
  await Promise.all([0, 1].map((index) => processes.start(nodes[index].dir)));
  expect(await json('vault', 'query', 'yo.Yo', ...acme)).toEqual(before);
  expect((await json(...start('yo.send', { to: [BOLT] }, ...acme))).status).toBe('completed');
}, 240_000);
