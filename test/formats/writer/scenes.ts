import { instant, txIdOf } from '../../../src/index.js';
import { REOPENED_MS, START_MS } from '../finish.js';
import type { Stage } from './stage.js';

// Each scene is played again and again, until a take reaches no wait that is new. It need not finish its flows, and must
// not take the clock past REOPENED_MS.

export interface Scene {
  readonly play: (stage: Stage) => Promise<unknown>;
  /** The codes that its flows may end with. Without any, all must complete. */
  readonly codes?: readonly string[];
}

const inMinutes = (minutes: number) => instant(START_MS + minutes * 60_000);

/** The ref of a new pact, which only Acme knows of unless the terms say otherwise. */
async function pact(stage: Stage, terms: object = {}): Promise<string> {
  return (await stage.run('frozen.agree', { label: `${stage.label}, before`, parties: ['Acme'], ...terms }))[0].ref;
}

/** A pact with an attachment, and the terms that spend it. */
async function spending(stage: Stage, terms: object = {}) {
  const attachment = await stage.nodes.acme.attachments.add(Buffer.from(`The small print of ${stage.label}.`));
  return { label: stage.label, spend: await pact(stage, { attachment, ...terms }) };
}

/** Takes a pact as far as Bolt having stored it as in flight. */
async function inFlight(stage: Stage, terms: object = { from: inMinutes(0) }): Promise<void> {
  stage.pause();
  await stage.start('frozen.agree', { label: stage.label, ...terms });
  await stage.deliver(3);
}

const shared = { parties: ['Acme', 'Bolt'] };
const starting = (flow: string, input: object = {}): Scene => ({
  play: (stage) => stage.start(flow, { label: stage.label, ...input }),
});

export const SCENES: Record<string, Scene> = {
  agreement: { play: (stage) => stage.run('frozen.agree', { label: stage.label, from: inMinutes(0) }) },
  resolution: { play: async (stage) => stage.run('frozen.agree', await spending(stage)) },
  validation: { play: async (stage) => stage.run('frozen.agree', await spending(stage, { notary: 'Validator' })) },
  observer: {
    play: async (stage) =>
      stage.run('frozen.agree', { ...(await spending(stage)), parties: ['Acme'], observers: ['Bolt'] }),
  },
  'side by side': {
    play: (stage) => stage.run('frozen.agreeSideBySide', [{ label: stage.label, confidential: true }]),
  },
  review: starting('frozen.review'),
  refusal: {
    play: (stage) => stage.start('frozen.agree', { label: `${stage.label}, unwanted` }),
    codes: ['REQUIREMENT_FAILED'],
  },
  'double spend': {
    async play(stage) {
      const spend = await pact(stage);
      await pact(stage, { label: `${stage.label}, first`, spend });
      await stage.start('frozen.agreeSideBySide', [{ label: stage.label, parties: ['Acme'], spend }]);
    },
    codes: ['NOTARY_CONFLICT'],
  },
  'too early': starting('frozen.agree', { from: inMinutes(5) }),
  imposition: starting('frozen.impose', { signers: ['Acme'] }),
  orphan: {
    async play(stage) {
      await stage.restart({ settleAfterMs: (REOPENED_MS - START_MS) / 2 });
      await inFlight(stage);
      while (await stage.clock.tick(REOPENED_MS - 1_000));
      await stage.resume();
    },
  },
  'initiator killed': {
    async play(stage) {
      await inFlight(stage);
      await stage.kill('acme', 'frozen.agree');
      await stage.resume();
    },
    codes: ['FLOW_KILLED'],
  },
  'responder killed': {
    async play(stage) {
      await inFlight(stage);
      await stage.kill('bolt', 'frozen.agree.responder');
      await stage.resume();
    },
    codes: ['FLOW_KILLED'],
  },
  'settlement refused': {
    async play(stage) {
      await inFlight(stage);
      await stage.kill('acme', 'frozen.agree');
      await stage.deliver(2);
      // Bolt has the responders of earlier scenes, so it takes no more.
      await stage.restart({ limits: { sessionsPerPeer: 1 } });
      await stage.resume();
    },
    codes: ['FLOW_KILLED', 'LIMIT_EXCEEDED'],
  },
  'settlement with a back-chain': {
    async play(stage) {
      const spend = await pact(stage, shared);
      await inFlight(stage, { spend });
      await stage.kill('acme', 'frozen.agree');
      await stage.deliver(2);
      stage.forget('bolt', txIdOf(spend));
      await stage.restart();
      await stage.resume();
    },
    codes: ['FLOW_KILLED'],
  },
  oracle: starting('frozen.vouch', { parties: ['Acme'] }),
  showing: {
    async play(stage) {
      const [state, other] = [await pact(stage, { confidential: true }), await pact(stage, await spending(stage))];
      await stage.run('frozen.show', { state, tx: txIdOf(other) });
    },
  },
  identities: { play: (stage) => stage.run('frozen.introduce', { label: stage.label }) },
  'notary change': {
    play: async (stage) => stage.run('ledger.changeNotary', { refs: [await pact(stage, shared)], notary: 'Validator' }),
  },
  upgrade: {
    async play(stage) {
      const input = { refs: [await pact(stage, shared)], upgrade: 'renew' };
      await stage.run('ledger.authoriseUpgrade', input, 'bolt');
      await stage.run('ledger.withdrawUpgrade', input, 'bolt');
      await stage.run('ledger.authoriseUpgrade', input, 'bolt');
      await stage.run('ledger.upgradeStates', input);
    },
  },
  accounts: {
    async play(stage) {
      const { id } = await stage.run('accounts.create', { name: stage.label.replace(/\W+/g, '-') }, 'bolt');
      await stage.run('accounts.share', { account: id, to: ['Acme'] }, 'bolt');
      await stage.run('accounts.requestKey', { account: id });
    },
  },
  talk: starting('frozen.talk'),
  tell: starting('frozen.tell'),
  sleep: starting('frozen.nap', { until: inMinutes(10) }),
  statechart: starting('frozen.statechart'),
  'external call': starting('frozen.call', { downUntil: inMinutes(1) }),
  hold: starting('frozen.hold', { until: inMinutes(1) }),
  values: starting('frozen.hoard'),
  'ledger commit': starting('frozen.promise'),
  coins: {
    async play(stage) {
      await stage.run('frozen.mint', { label: stage.label });
      await stage.start('frozen.spend', { label: stage.label });
      await stage.clock.settle();
      await stage.start('frozen.spend', { label: stage.label });
    },
  },
  schedule: starting('frozen.plan', { at: inMinutes(10) }),
};
