import { readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { describe, expect, it, vi } from 'vitest';
import * as api from '../../../src/index.js';
import { NetworkMap } from '../../../src/ledger/network/network-map.js';
import { isMachine } from '../../../src/machines/xstate-internals.js';
import { BUILT_IN_FLOWS, isDuty } from '../../../src/runtime/registry.js';
import { createModelTest } from '../../../src/testing/index.js';
import { childrenOf } from '../../../src/testing/model/chart-registry.js';
import { seededRandom } from '../../../src/testing/seeded-random.js';
import { agree, agreeSideBySide, app, call, importProtocols, impose, introduce, made } from './built-in-app.js';
import { rebuild } from '../../machines/protocols/rebuild-flow.js';
import { guardedApp, Pact, passiveApp, pickyApp, reviewingApp, show, strictApp, vouched } from './built-in-app.js';

const source = path.resolve(import.meta.dirname, '../../../src');
const parties = ['Acme', 'Bolt'];

const model = createModelTest({
  parties,
  notaries: ['Notary', { name: 'Validator', validating: true }],
  apps: [app, api.defineApp({ flows: [rebuild] })],
  settingsOf: ({ name }) => (name.includes('Validator') ? { apps: [strictApp] } : undefined),
  builtIn: true,
});

/** Whatever happened, a transaction that one participant has recorded, the other has too. */
async function requireAgreement(network) {
  for (const name of parties) {
    for (const { ref, data } of (await network.node(name).vault.query(Pact, { status: 'all' })).states) {
      for (const other of data.parties) {
        const recorded = await network.node(other.name).findTransaction(api.txIdOf(ref));
        expect(recorded, `${other.name} has what ${name} has`).toBeDefined();
      }
    }
  }
}

/** Settlement is the last resort, so a fault that is injected into it, and ends it, leaves a participant without. */
async function hasFailedToSettle(network) {
  const pages = await Promise.all(parties.map((name) => network.node(name).flows.list({ status: 'failed' })));
  return pages.some(({ flows }) => flows.some(({ name, error }) => isDuty(name) && error.code === 'INJECTED_FAULT'));
}

/** Changes the next messages of a type, each in its own way, in this order. */
function tampering(network, ...changes) {
  network.intercept((message) =>
    changes.length > 0 && message.payload?.type === changes[0][0] ? changes.shift()[1](message) : message,
  );
}

/** Prepares a network that loses what a party says of some type for two minutes, and gives the input. */
const slow = (party, type, input) => async (network) => {
  const given = await input(network);
  network.intercept((message) =>
    message.from.name.includes(party) && message.payload?.type === type && network.now() < '2030-01-01T00:02'
      ? []
      : message,
  );
  return given;
};

const saying = (payload) => (message) => ({ ...message, payload });
/** Asks for a transaction that it has no right to. */
const prying = saying({ type: 'fetch', ids: ['0'.repeat(64)], limit: 1 });

/** Each input comes with the code that it fails with when nothing disturbs it, if it does. */
function explore(flow, ...cases) {
  const due = cases.map(([, code]) => code ?? 'completed');
  return model.explore('Acme', flow, {
    inputs: cases.map(([input]) => input),
    async check({ network, causes, injected, status, error }) {
      if (causes.length === 0) expect(error?.code ?? status, error?.message).toBe(due.shift());
      expect(await network.unfinished()).toEqual([]);
      if (!(injected && (await hasFailedToSettle(network)))) await requireAgreement(network);
    },
  });
}

const refOf = async (network, terms) => `${(await network.run('Acme', agree, [terms]))[0].id}:0`;
const secret = (network, terms = {}) => refOf(network, { parties: ['Acme'], ...terms });
const attachmentOf = (network, bytes) => network.node('Acme').attachments.add(new Uint8Array(bytes));
const nowhere = `${'0'.repeat(64)}:0`;
const withBolt = (boltApp, input) => async (network) => {
  await network.restart('Bolt', { apps: [boltApp] });
  return input(network);
};
const vote = { parties: ['Acme'], signers: ['Bolt', 'Validator'], byVote: true };
const account = (network, party) => network.run(party, api.createAccount, { name: 'alice' });

/** Prepares a network, and has something happen once the explored flow starts, so that what follows is disturbed. */
const happening = (prepare, happen) => async (network) => {
  await prepare(network);
  const stop = network.node('Acme').flows.watch(() => (stop(), void happen(network)));
  return { failures: 0 };
};
/** Plays a scene before the explored flow starts. Its transitions count, and it is not disturbed. */
const scene = (play) => async (network) => (await play(network), { failures: 0 });

const withAncestry = async (network) =>
  refOf(network, { spend: await secret(network), attachment: await attachmentOf(network, 10) });
const logged = (network, code) => expect(JSON.stringify(network.logs)).toContain(code);

/** Has greetings answered without a fingerprint, as the first release answers them, while `work` runs. */
async function amongOldPeers(work) {
  const { deliver } = api.MemoryNetwork.prototype;
  const spy = vi.spyOn(api.MemoryNetwork.prototype, 'deliver').mockImplementation(function (packet) {
    const text = Buffer.from(packet.frame).toString();
    return deliver.call(this, { ...packet, frame: Buffer.from(text.replace(/(\.0<0) [^"]+/g, '$1')) });
  });
  await work().finally(() => spy.mockRestore());
}

describe('paths through the built-in machines', { timeout: 300_000 }, () => {
  it('the lifecycle, the simple strategy, finality, the notaries and settlement', () =>
    explore(
      agree,
      [[{}]],
      [[{ text: 'unwanted' }], 'REQUIREMENT_FAILED'],
      [[{ text: 'forbidden' }], 'CONTRACT_REJECTED'],
      [[{ parties: ['Nobody'] }], 'PARTY_UNKNOWN'],
      [withBolt(pickyApp, () => [{}]), 'TYPE_REFUSED'],
      [withBolt(strictApp, () => [{ text: 'dubious' }]), 'CONTRACT_REJECTED'],
      [
        withBolt(strictApp, async (network) => [{ text: 'dubious', spend: await secret(network) }]),
        'CONTRACT_REJECTED',
      ],
      [[{ parties: ['Acme'], signers: parties }]],
      [[{ window: { until: '2030-01-01T00:00:10Z' } }]],
      [[{ window: { from: '2030-01-01T00:00:10Z' } }]],
      [async (network) => [{ spend: await secret(network) }]],
      [async (network) => [{ parties: ['Acme'], observers: ['Bolt'], attachment: await attachmentOf(network, 10) }]],
      [async (network) => [{ parties: ['Acme'], spend: await secret(network, { notary: 'Validator' }) }]],
      [
        async (network) => [{ spend: await secret(network, { notary: 'Validator', text: 'dubious' }) }],
        'CONTRACT_REJECTED',
      ],
      [
        async (network) => {
          await network.restart('Acme', { limits: { messageBytes: 4_096 } });
          return [{ attachment: await attachmentOf(network, 3_000) }];
        },
      ],
      [
        async (network) => {
          const spend = await secret(network);
          await secret(network, { spend });
          return [{ spend }];
        },
        'NOTARY_CONFLICT',
      ],
      [
        (network) => {
          tampering(network, ['notarise', saying({})]);
          tampering(network, ['stored', prying], ['recorded', prying], ['recorded', prying]);
          return [{ window: { from: network.now() } }];
        },
      ],
    ));

  it('three parties, votes, and peers that lack something or are slow', () =>
    explore(
      agree,
      [slow('Validator', 'accept', () => [vote])],
      [(network) => (tampering(network, ['accept', saying({})]), [vote])],
      [
        slow('Validator', 'stored', () => [
          { parties: [...parties, 'Validator'], window: { from: '2030-01-01T00:00:00Z' } },
        ]),
      ],
      [slow('Acme', 'final', async (network) => [{ spend: await secret(network, { notary: 'Validator' }) }])],
      [async (network) => [{ parties: ['Acme'], observers: ['Bolt'], spend: await secret(network) }]],
      [
        async (network) => [
          { spend: await secret(network, { notary: 'Validator' }), attachment: await attachmentOf(network, 10) },
        ],
      ],
      [withBolt(passiveApp, () => [{}]), 'PROTOCOL_VIOLATED'],
      [slow('Acme', 'final', () => [{}])],
      [
        async (network) => {
          const attachment = await attachmentOf(network, 10);
          const disowning = ({ header, ...message }) => ({
            ...message,
            payload: undefined,
            header: { ...header, end: true, error: { errorId: 'lie', code: 'NEVER_ACCEPTED' } },
          });
          const fetching = saying({ type: 'fetchChunk', hash: attachment, offset: 0 });
          tampering(network, ['recorded', prying], ['recorded', fetching], ['recorded', disowning]);
          return [{ attachment }];
        },
      ],
    ));

  it('delivery', () => {
    const observed = { parties: ['Acme'], observers: ['Bolt'], awaitDelivery: false };
    const flowsOf = (network) => network.node('Acme').flows;
    return explore(
      agree,
      [async (network) => [{ ...observed, spend: await secret(network), attachment: await attachmentOf(network, 10) }]],
      [[{ ...observed, text: 'unwanted' }]],
      // A participant is left in flight with a transaction that needs no notary.
      [
        (network) => {
          tampering(network, ['final', (said) => saying({ ...said.payload, type: 'prepare', receipts: [] })(said)]);
          return [{}];
        },
      ],
      [
        (network) => {
          tampering(network, ['notarise', () => []]);
          flowsOf(network).watch(({ id, name, waits }) => {
            if (name === agree.name && waits.length > 0)
              void flowsOf(network)
                .get(id)
                .then((run) => run.kill());
          });
          return [{ ...observed, window: { from: network.now() } }];
        },
        'FLOW_KILLED',
      ],
      [slow('Bolt', 'recorded', () => [{ awaitDelivery: false }])],
      // The responder does not understand, until an operator retries.
      [
        (network) => {
          tampering(network, ...Array.from({ length: 3 }, () => ['propose', saying({})]));
          flowsOf(network).watch(({ id, error }) => {
            if (error?.code === 'DELIVERY_STUCK')
              void flowsOf(network)
                .get(id)
                .then((run) => run.retry());
          });
          return [observed];
        },
      ],
      [
        (network) => {
          const members = network.map.members.filter(({ party }) => !party.name.includes('Bolt'));
          network.partition('Bolt');
          flowsOf(network).watch(({ name }) => {
            if (name === 'partiture.deliver')
              network.node('Acme').setNetwork(new NetworkMap({ id: network.map.id, members }));
          });
          return [observed];
        },
      ],
      // The flow is killed in the midst of serving.
      [
        async (network) => {
          const mayServe = async ({ services }) => {
            const run = await flowsOf(network).get(services.flowId);
            return (await run.info()).name !== agree.name || run.kill();
          };
          await network.restart('Acme', { apps: [guardedApp(mayServe)] });
          return [{ ...observed, awaitDelivery: true, spend: await secret(network) }];
        },
        'FLOW_KILLED',
      ],
      // An earlier delivery is asked for its back-chain after this one.
      [
        async (network) => {
          tampering(network, ['fetch', () => []]);
          return [{ ...observed, spend: await refOf(network, { ...observed, spend: await secret(network) }) }];
        },
      ],
    );
  });

  it('a responder with a review', () =>
    explore(
      agree,
      [withBolt(reviewingApp, () => [{}])],
      [withBolt(reviewingApp, () => [{ parties: ['Acme'], signers: parties }])],
      [withBolt(reviewingApp, () => [{ text: 'unwanted' }]), 'REQUIREMENT_FAILED'],
      [withBolt(reviewingApp, () => [{ text: 'declined' }]), 'REVIEW_DECLINED'],
    ));

  it('entries side by side, and the simple responder', () =>
    explore(
      agreeSideBySide,
      [[{}, { parties: ['Acme'] }]],
      [[{ parties: ['Acme'], signers: parties }]],
      [[{ text: 'forbidden' }], 'CONTRACT_REJECTED'],
      [[{ parties: ['Nobody'] }], 'PARTY_UNKNOWN'],
      [[{ window: { until: '2029-01-01T00:00:00Z' } }], 'TIME_WINDOW_CLOSED'],
    ));

  it('finality with a participant that has not seen the transaction', () =>
    explore(impose, [{ signers: ['Acme'] }], [{}, 'SIGNATURES_MISSING']));

  it('an oracle, and transact', () =>
    explore(
      vouched,
      [{ parties: ['Acme'] }],
      [{ signers: ['Acme'] }, 'NO_RESPONDER'],
      [{ parties: ['Acme'], window: { until: '2031-01-01T00:00:00Z' } }, 'REQUIREMENT_FAILED'],
    ));

  it('sending states and transactions', () =>
    explore(
      show,
      [{ state: nowhere, tx: api.txIdOf(nowhere) }, 'ARGUMENT_INVALID'],
      [async (network) => ({ state: await secret(network), tx: api.txIdOf(nowhere) }), 'ARGUMENT_INVALID'],
      [async (network) => ({ state: await secret(network), tx: api.txIdOf(await secret(network)) })],
      [
        async (network) => ({
          state: await secret(network, { attachment: await attachmentOf(network, 10) }),
          tx: api.txIdOf(await secret(network, { spend: await secret(network) })),
        }),
      ],
      [
        async (network) => {
          const tx = api.txIdOf(await secret(network, { attachment: await attachmentOf(network, 10) }));
          return { state: await refOf(network, {}), tx };
        },
      ],
    ));

  it('confidential identities', () => explore(introduce, [{}]));

  it('external calls', () => explore(call, [{ failures: 1 }], [{ failures: 2 }, 'UNEXPECTED_ERROR']));

  it('notary change', () =>
    explore(
      api.changeNotary,
      [{ refs: [nowhere], notary: 'Validator' }, 'STATE_UNKNOWN'],
      [async (network) => ({ refs: [await refOf(network, {})], notary: 'Validator' })],
      [async (network) => ({ refs: [await secret(network, { owner: 'Bolt' })], notary: 'Validator' })],
    ));

  it('contract upgrade', async () => {
    const upgradeOf = async (network) => ({ refs: [await secret(network)], upgrade: 'renew' });
    const unknown = [{ refs: [nowhere], upgrade: 'renew' }, 'STATE_UNKNOWN'];
    const shared = async (network) => ({ refs: [await refOf(network, {})], upgrade: 'renew' });
    await explore(api.authoriseUpgrade, [upgradeOf], unknown);
    await explore(api.withdrawUpgrade, [upgradeOf], unknown);
    await explore(api.upgradeStates, [upgradeOf], unknown, [shared, 'UPGRADE_NOT_AUTHORISED']);
  });

  it('accounts', async () => {
    await explore(api.createAccount, [{ name: 'alice' }], [(network) => account(network, 'Acme'), 'ACCOUNT_EXISTS']);
    await explore(
      api.shareAccount,
      [async (network) => ({ account: (await account(network, 'Acme')).id, to: ['Bolt'] })],
      [{ account: 'bob', to: [] }, 'ACCOUNT_UNKNOWN'],
    );
    await explore(
      api.requestAccountKey,
      [{ account: 'bob' }, 'ACCOUNT_UNKNOWN'],
      [async (network) => ({ account: (await account(network, 'Acme')).id })],
      [
        async (network) => {
          const { id } = await account(network, 'Bolt');
          await network.run('Bolt', api.shareAccount, { account: id, to: ['Acme'] });
          return { account: id };
        },
      ],
    );
  });

  it("rebuilding a notary's verdicts", async () => {
    await explore(rebuild, ['Bolt', 'NOT_SERVED']);
    const inTwoPages = async (network) => {
      await secret(network, { spend: await secret(network, { spend: await secret(network) }) });
      await network.restart('Notary', { limits: { messageBytes: 1_500 } });
      return 'Acme';
    };
    const withOpenRequest = async (network) => {
      const spend = await secret(network);
      const isEarly = () => network.now() < '2030-01-01T00:00:05';
      network.intercept(({ payload }) => (payload?.type === 'notarised' && isEarly() ? [] : undefined));
      await network.node('Acme').start(agree, [{ parties: ['Acme'], spend }]);
      return 'Acme';
    };
    await model.explore('Notary', rebuild, {
      inputs: [inTwoPages, withOpenRequest, (network) => network.run('Notary', rebuild, 'Acme').then(() => 'Acme')],
      async check({ network, causes, status }) {
        if (causes.length === 0) expect(status).toBe('completed');
        expect(await network.unfinished()).toEqual([]);
      },
    });
  });

  it('reconciliation and recovery', () => {
    const scenes = [
      // An ancestor is withheld.
      async (network) => {
        await withAncestry(network);
        tampering(network, ['transactions', saying({ type: 'withheld' })]);
        await network.loseData('Bolt');
        await network.settle();
        logged(network, 'LEDGERS_DIFFER');
        await network.until(network.node('Bolt').reconcile());
      },
      // An ancestor never comes.
      async (network) => {
        await withAncestry(network);
        await network.restart('Bolt', { settleAfterMs: 10 });
        const stop = network.intercept(({ payload }) => (payload?.type === 'transactions' ? [] : undefined));
        await network.loseData('Bolt');
        await network.advance(1_200);
        logged(network, 'PEER_SILENT');
        stop();
      },
      // The app is not installed at first.
      async (network) => {
        await refOf(network, {});
        await network.restart('Bolt', { apps: [] });
        await network.loseData('Bolt');
        await network.settle();
        logged(network, 'CONTRACT_UNKNOWN');
        await network.restart('Bolt', { apps: [app] });
      },
      // A notary waits for members of the first release until it is told not to, and any other node leaves them out.
      (network) =>
        amongOldPeers(async () => {
          await network.loseData('Bolt');
          await network.loseData('Notary');
          await network.settle();
          expect((await network.node('Bolt').recovery.status()).state).toBe('recovered');
          logged(network, 'PEER_TOO_OLD');
          await network.node('Notary').recovery.goOnWithout('Acme', 'Bolt', 'Validator');
        }),
      // The spender of a state is with a peer that the recovery went on without.
      async (network) => {
        const spend = await secret(network, { observers: ['Bolt'] });
        await secret(network, { spend, observers: ['Validator'] });
        network.partition('Validator');
        await network.loseData('Acme');
        await network.settle();
        await network.node('Acme').recovery.goOnWithout('Validator');
        await expect(secret(network, { spend })).rejects.toMatchObject({ code: 'NOTARY_CONFLICT' });
        network.heal();
        await network.advance(60_000);
        expect((await network.node('Acme').vault.get(Pact, spend)).consumedBy).toBeDefined();
      },
      // A copy of the database from the midst of an earlier recovery is restored.
      async (network) => {
        const storage = api.sqliteStorage({ file: ':memory:' });
        const [party, random] = [network.party('Bolt'), seededRandom('losses')];
        network.partition('Bolt');
        for (let loss = 0; loss < 2; loss++) {
          await network.node('Bolt').stop();
          await api.prepareRecovery({ party, networkId: network.map.id, storage, random });
          await network.restart('Bolt', { storage });
          await network.settle();
        }
        network.heal();
        await network.advance(1_000);
      },
    ];
    // Most paths fork from the first input, so it has only one round, which begins with the next greeting.
    const oneRound = async (network) => {
      await withAncestry(network);
      network.partition('Bolt');
      await network.loseData('Bolt');
      await network.node('Bolt').recovery.goOnWithout('Notary', 'Validator');
      await network.settle();
      network.heal();
    };
    const nothing = () => undefined;
    const inFlight = async (network) => {
      const spend = await refOf(network, {});
      network.intercept(({ payload }) =>
        payload?.type === 'notarised' && network.now() < '2030-01-01T00:00:05' ? [] : undefined,
      );
      await network.node('Acme').start(agree, [{ spend }]);
    };
    return explore(
      call,
      [scene(oneRound)],
      [happening(nothing, (network) => network.loseData('Notary'))],
      [happening(nothing, (network) => network.node('Acme').reconcile({ peer: 'Bolt' }))],
      [happening(inFlight, (network) => network.loseData('Bolt'))],
      ...scenes.map((play) => [scene(play)]),
    );
  });

  it('reach every state and transition', async ({ annotate }) => {
    const report = model.report();
    expect(report.unreached, String(report)).toEqual([]);
    await annotate(String(report));
  });

  it('need an injected fault only to fail, or to make a step wait that never would', () => {
    const { onlyByFault } = model.report();
    expect(onlyByFault.filter((name) => !/: _?failed$| -(fails|failed|error)-> |\(root\) -done-> /.test(name))).toEqual(
      [],
    );
    for (const real of [
      'collectSignatures: AWAIT_SIGNATURES -peerFailed-> failed',
      'finalize: NOTARISE -done [isRefused]-> failed',
      'receiveFinality: ASK_NOTARY -done [isRefused]-> failed',
      'settle: NOTARISE -done [isRefused]-> failed',
    ]) {
      expect(onlyByFault).not.toContain(real);
    }
  });

  it('go through every machine that the package has', async () => {
    const found = new Set([api, ...(await importProtocols()), made, BUILT_IN_FLOWS]);
    const names = new Set();
    for (const value of found) {
      if (isMachine(value)) names.add(value.id);
      const within = isMachine(value) ? childrenOf(value) : Object.values(value);
      for (const next of within) if (typeof next === 'object' && next !== null) found.add(next);
    }
    expect([...names]).toEqual(expect.arrayContaining(['finalize', 'settle', 'externalCall', 'accounts.create']));
    const explored = model.report().machines.map(({ name }) => name);
    expect([...names].filter((name) => !explored.includes(name))).toEqual([]);
  });

  it('include what each function of the package makes', () => {
    const returnsMachines = /^export function (\w+)(?:(?!\n\n)[^])*?\): (?:Machine|App|Flow|Responder|Oracle)\b/gm;
    const makers = readdirSync(source, { recursive: true })
      .filter((file) => file.endsWith('.ts'))
      .flatMap((file) => [...readFileSync(path.join(source, file), 'utf8').matchAll(returnsMachines)])
      .map(([, name]) => name)
      .filter((name) => name in api);
    // These make machines of what a user gives them. The app and the two strategies are made with them.
    const general = ['App', 'Flow', 'Responder', 'Steps', 'TxStrategy', 'EntryMachine'].map((kind) => `define${kind}`);
    expect(makers.sort()).toEqual([...Object.keys(made), ...general].sort());
  });
});
