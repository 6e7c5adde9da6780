import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { createLocalNetwork, organisationOf, PartitureError, printable, showProgress } from 'partiture-ts';
import yo, { replyToYo, sendYo, Yo } from './app.js';

const parties = ['Acme', 'Bolt', 'Cove'];
const dir = mkdtempSync(path.join(tmpdir(), 'partiture-demo-'));
const network = await createLocalNetwork({ parties, apps: [yo], dir });
const heading = (text: string): void => console.log(`\n== ${text}`);

try {
  console.log(`Acme, Bolt, Cove and a notary run on SQLite files in ${dir}.`);

  heading('Acme sends a Yo to Bolt and to Cove');
  const sending = await network.node('Acme').start(sendYo, { to: ['Bolt', 'Cove'] });
  await showProgress(sending.progress);
  const [toBolt, toCove] = await sending.result;
  if (!toBolt || !toCove) throw new Error('There should be a transaction for each recipient.');

  heading('Bolt replies, which consumes its Yo through the notary');
  const replying = await network.node('Bolt').start(replyToYo, { id: toBolt.id, message: 'Yo yourself!' });
  await showProgress(replying.progress);
  console.log(`Notarised: ${(await replying.result).id}`);

  heading('Bolt replies to the same Yo again: a double spend');
  const again = await network.node('Bolt').start(replyToYo, { id: toBolt.id, message: 'And again!' });
  await showProgress(again.progress);
  const refusal = await again.result.catch((error: unknown) => error);
  if (!(refusal instanceof PartitureError) || refusal.code !== 'NOTARY_CONFLICT')
    throw new Error('The notary should have refused.');
  console.log(`${refusal.code}: ${printable(refusal.message)}`);

  heading('Cove replies while the notary is down, and is stopped in mid-flow');
  await network.node('Notary').stop();
  const cut = await network.node('Cove').start(replyToYo, { id: toCove.id, message: 'Sorry, I was away.' });
  for await (const { path, status } of cut.progress) if (path.at(-1) === 'AWAIT_VERDICT' && status === 'current') break;
  await network.node('Cove').stop();
  console.log('Cove is stopped. Its flow waits for the notary, in its database.');

  heading('Cove and the notary start again, and the flow resumes');
  const resumed = await (await network.restart('Cove')).flows.get(cut.id);
  await network.restart('Notary');
  await showProgress(resumed.progress);
  await resumed.result;

  for (const name of parties) {
    heading(`The vault of ${name}`);
    for (const { ref, data, consumedBy } of (await network.node(name).vault.query(Yo, { status: 'all' })).states) {
      const route = `${organisationOf(data.sender)} to ${organisationOf(data.recipient)}`;
      console.log(
        printable(`${ref.slice(0, 8)}  ${consumedBy ? 'consumed  ' : 'unconsumed'}  ${route}: ${data.message}`),
      );
    }
  }

  if (process.argv.includes('--inspect')) {
    const { inspectNetwork } = await import('partiture-ts/server');
    const inspector = await inspectNetwork(network);
    const stopped = Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
    heading('See it all, and start flows of your own');
    console.log(`Inspector: ${inspector.url}\nCtrl-C stops the network and deletes it.`);
    await stopped;
    await inspector.close();
  }
} finally {
  await network.stop();
  rmSync(dir, { recursive: true });
}
