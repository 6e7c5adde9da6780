// The same exchange on DBOS, with no contract, schema or Merkle tree, and with all parties in this process. With the shape
// "parties", each party's part is a child workflow, which costs fewer writes than send and recv. With the shape "steps",
// it is only a step of the initiator's workflow: separate organisations could not run that, but DBOS can do no less.
import { Buffer } from 'node:buffer';
import { hash, randomUUID } from 'node:crypto';
import { DBOS } from '@dbos-inc/dbos-sdk';
import pg from 'pg';

/** For each of its two pools. */
const CONNECTIONS = 20;

const SCHEMA = `
  CREATE TABLE states (party text, ref text, data text, consumed_by text, PRIMARY KEY (party, ref));
  CREATE TABLE transactions (party text, id text, body text, PRIMARY KEY (party, id));
  CREATE TABLE spent (ref text PRIMARY KEY, consumed_by text)`;

const RECORD = `
  WITH consumed AS (UPDATE states SET consumed_by = $2 WHERE party = $1 AND ref = $4),
    made AS (INSERT INTO states VALUES ($1, $2, $5) ON CONFLICT DO NOTHING)
  INSERT INTO transactions VALUES ($1, $2, $3) ON CONFLICT DO NOTHING`;

const CLAIM = `INSERT INTO spent VALUES ($1, $2) ON CONFLICT (ref) DO UPDATE SET ref = spent.ref RETURNING consumed_by`;

export async function start({ url, shape, count, ed25519 }) {
  const pool = new pg.Pool({ connectionString: url, options: `-c search_path=${shape}`, max: CONNECTIONS });
  const query = async (name, text, ...values) => (await pool.query({ name, text, values })).rows[0];
  const keys = Object.fromEntries(
    ['acme', 'bolt', 'notary'].map((name) => [name, ed25519.keyPair(hash('sha256', name, 'buffer'))]),
  );
  const idOf = (tx) => hash('sha256', JSON.stringify(tx));
  const sign = (party, id) => Buffer.from(ed25519.sign(Buffer.from(id), keys[party].secretKey)).toString('hex');
  const check = (party, id, signature) => {
    if (!ed25519.verify(Buffer.from(id), Buffer.from(signature, 'hex'), keys[party].publicKey))
      throw new Error('Bad signature.');
  };
  const read = async (party, ref) =>
    JSON.parse((await query('read', 'SELECT data FROM states WHERE party = $1 AND ref = $2', party, ref)).data);
  const record = (party, tx, signatures) =>
    query('record', RECORD, party, idOf(tx), JSON.stringify({ tx, signatures }), tx.input, JSON.stringify(tx.output));
  const workflow = (name, body) => DBOS.registerWorkflow(body, { name });
  const step =
    (name, body) =>
    (...args) =>
      DBOS.runStep(async () => body(...args), { name });
  const oneStep = (name, body) => (shape === 'steps' ? step(name, body) : workflow(name, step(name, body)));

  const accept = oneStep('accept', async (tx, acme) => {
    check('acme', idOf(tx), acme);
    if ((await read('bolt', tx.input)).revision + 1 !== tx.output.revision) throw new Error('Bad revision.');
    return sign('bolt', idOf(tx));
  });
  // DBOS stores a workflow's arguments and a step's result, which is all that the first phase of finality needs.
  const prepare = shape === 'steps' ? step('prepare', (...stored) => stored) : workflow('prepare', async () => true);
  const notarise = oneStep('notarise', async (id, input) => {
    if ((await query('claim', CLAIM, input, id)).consumed_by !== id) throw new Error('Double spend.');
    return sign('notary', id);
  });
  const finish = oneStep('finish', (tx, signatures) => {
    check('notary', idOf(tx), signatures.notary);
    return record('bolt', tx, signatures);
  });
  const revise = workflow('revise', async (input) => {
    const build = async () => {
      const loan = await read('acme', input);
      return { input, output: { ...loan, revision: loan.revision + 1 }, salt: randomUUID() };
    };
    const tx = await DBOS.runStep(build, { name: 'build' });
    const id = idOf(tx);
    const signatures = { acme: sign('acme', id) };
    check('bolt', id, (signatures.bolt = await accept(tx, signatures.acme)));
    await prepare(tx, signatures);
    check('notary', id, (signatures.notary = await notarise(id, input)));
    await DBOS.runStep(() => record('acme', tx, signatures), { name: 'record' });
    await finish(tx, signatures);
    return id;
  });

  await pool.query(`CREATE SCHEMA ${shape}; ${SCHEMA}`);
  DBOS.setConfig({
    name: shape,
    systemDatabaseUrl: url,
    systemDatabaseSchemaName: `dbos_${shape}`,
    systemDatabasePoolSize: CONNECTIONS,
    logLevel: 'error',
  });
  await DBOS.launch();
  const lanes = [];
  for (let number = 0; number < count; number++) {
    const tx = { input: '', output: { lender: 'acme', borrower: 'bolt', number, revision: 0, owed: 10_000 } };
    for (const party of ['acme', 'bolt']) await record(party, tx, {});
    let ref = idOf(tx);
    lanes.push(async () => void (ref = await revise(ref)));
  }
  return { lanes, stop: () => DBOS.shutdown().then(() => pool.end()) };
}
