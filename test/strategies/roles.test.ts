import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { defineApp, defineContract, defineResponder, defineState, partySchema } from '../../src/index.js';
import { receiveFinality, requireThat, simpleResponder, transact, waitForEvent } from '../../src/index.js';
import { Deal, dealEntry, dealFlow, deals } from '../deals.js';
import { failureOf, testNetwork } from '../support.js';
import { stepsFlow } from '../talk.js';

const LONG_MS = 1_800_000;

/** A handler that takes the transaction, and ends with its own name. */
const taking = (name) => (steps) => steps.invoke('take', simpleResponder).output(() => name);
const handlers = (...names) => Object.fromEntries(names.map((name) => [name, taking(name)]));

async function start(flow, responder, contracts = [deals]) {
  const app = defineApp({ contracts, flows: [flow], responders: [defineResponder({ flow, ...responder })] });
  const network = await testNetwork({ parties: ['Acme', 'Bolt', 'Cove', 'Dune'], apps: [app] });
  /** How each responder of a party has ended, oldest first. */
  const endsOn = async (name) => {
    await network.settle();
    const { flows } = await network.node(name).flows.list({ name: `${flow.name}.responder` });
    return flows.map(({ output, error, status }) => output ?? error?.code ?? status).reverse();
  };
  return { network, endsOn, run: (input?) => network.run('Acme', flow, input) };
}

const everyone = { parties: ['Acme', 'Bolt'], signers: ['Acme', 'Cove'], observers: ['Dune'] };

describe('a session without a role', () => {
  test('goes to the handler for what the transaction makes of the node, with its back-chain and checks', async () => {
    const checked = [];
    const checks = [({ role }) => void checked.push(role)];
    const { run, endsOn, network } = await start(dealFlow(), {
      roles: handlers('participant', 'signer', 'observer'),
      checks,
    });
    const [first] = await run([{ parties: ['Acme'] }]);
    await run([{ ...everyone, spend: `${first.id}:0` }]);
    const roles = ['participant', 'signer', 'observer'];
    expect(await Promise.all(['Bolt', 'Cove', 'Dune'].map(endsOn))).toEqual(roles.map((role) => [role]));
    expect(checked.sort()).toEqual(roles.sort());
    expect(await network.node('Dune').vault.count(Deal)).toBe(1);
    expect(network.messages.filter(({ header }) => 'role' in header)).toEqual([]);
  });

  test('falls back to default', async () => {
    const { run, endsOn } = await start(dealFlow(), { roles: handlers('observer', 'default') });
    await run([everyone]);
    expect(await Promise.all(['Bolt', 'Cove', 'Dune'].map(endsOn))).toEqual([['default'], ['default'], ['observer']]);
  });

  test('cannot make an observer of a participant', async () => {
    const { run, network } = await start(dealFlow(), { roles: handlers('observer') });
    network.intercept((message) =>
      message.payload?.type === 'propose' ? { ...message, payload: { ...message.payload, role: 'observer' } } : message,
    );
    const { code, message } = await failureOf(run([{ parties: ['Acme', 'Bolt'] }]));
    expect([code, message]).toEqual(['ROLE_UNKNOWN', expect.stringContaining('"participant". It takes observer.')]);
    expect(await network.node('Bolt').vault.count(Deal)).toBe(0);
  });

  test('keeps its transaction through a crash of a handler that waits before it reads', async () => {
    const participant = (steps) => taking('patient')(steps.invoke('go', waitForEvent('go', z.object({}))));
    const { network, endsOn } = await start(dealFlow(), { roles: { participant } });
    await network.node('Acme').start('test.deal', [{ parties: ['Acme', 'Bolt'] }]);
    await network.advance(60_000);
    await network.crash('Bolt');
    await network.restart('Bolt');
    await network.send('Bolt', { type: 'go' });
    expect([await endsOn('Bolt'), await network.unfinished()]).toEqual([['patient'], []]);
  });

  test('serves an observer that only the state names, and waits for one that lacks the handler', async () => {
    const Memo = defineState({
      name: 'test.Memo',
      schema: z.object({ author: partySchema, reader: partySchema }),
      participants: ({ author }) => [author],
      observers: ({ reader }) => [reader],
    });
    const memos = defineContract({ name: 'memos', states: [Memo], commands: { Write() {} } });
    const flow = stepsFlow((steps) =>
      steps.invoke('tx', transact(), ({ services }) =>
        services
          .transaction()
          .addOutput(Memo, { author: services.me, reader: services.party('Dune') })
          .addCommand(memos.commands.Write),
      ),
    );
    const { run, network, endsOn } = await start(flow, { roles: handlers('participant') }, [memos]);
    await run();
    await network.advance(LONG_MS);
    const [held] = await network.unfinished();
    expect(held.error).toMatchObject({ code: 'DELIVERY_STUCK', message: expect.stringContaining('"observer"') });

    const responders = [defineResponder({ flow, roles: handlers('observer') })];
    await network.restart('Dune', { apps: [defineApp({ contracts: [memos], responders })] });
    await (await network.node('Acme').flows.get(held.id)).retry();
    await network.advance(LONG_MS);
    expect([(await endsOn('Dune')).at(-1), await network.node('Dune').vault.count(Memo)]).toEqual(['observer', 1]);
  });
});

describe('a role that the peer names', () => {
  /** Opens a session to Bolt as a funder, says what `talking` says, and makes a deal on that session. */
  const funded = (entry, talking = (steps) => steps) =>
    stepsFlow((steps) =>
      talking(steps.open('bolt', () => 'Bolt', { role: 'funder' }))
        .step('entry', ({ services }) => dealEntry({ text: 'deal', ...entry }, services))
        .invoke('tx', transact(), ({ entry, bolt }) => ({ ...entry, sessions: [bolt], awaitDelivery: false })),
    );
  const both = { parties: ['Acme', 'Bolt'] };

  test("runs its handler under the responder's checks and the handler's own, with the true role", async () => {
    const seen = [];
    const refuse = ({ role }) => requireThat(`no ${role}`, false);
    const { machine } = defineResponder({ flow: 'test.talk', strategy: simpleResponder, checks: [refuse] });
    const { run } = await start(funded(both), {
      roles: { funder: machine },
      checks: [({ role }) => void seen.push(role)],
    });
    expect([(await failureOf(run())).message, seen]).toEqual([
      expect.stringContaining('no participant'),
      ['participant'],
    ]);
  });

  test.each([
    ['lender', 'does not take the role "lender". It takes funder, observer, default.'],
    ['constructor', 'does not take the role "constructor"'],
    ['observer', 'cannot be opened for the role "observer"'],
    ['default', 'cannot be opened for the role "default"'],
  ])('is refused if it is %s', async (role, said) => {
    const { run, network } = await start(funded(both), { roles: handlers('funder', 'observer', 'default') });
    network.intercept((message) =>
      message.header.role ? { ...message, header: { ...message.header, role } } : message,
    );
    expect(await failureOf(run())).toMatchObject({ code: 'ROLE_UNKNOWN', message: expect.stringContaining(said) });
  });

  test('is ignored by a responder without roles', async () => {
    const { run, endsOn } = await start(funded(both), { steps: taking('any') });
    await run();
    expect(await endsOn('Bolt')).toEqual(['any']);
  });

  test('is needed by a responder that has no other', async () => {
    const { run } = await start(dealFlow(), { roles: handlers('funder') });
    expect((await failureOf(run([both]))).message).toContain('does not take a session without a role');
  });

  test.each([
    ['nothing', 'funder', (steps) => steps, (steps) => steps],
    ['a brief', 'funder', (steps) => steps.send('a', () => ({ payload: 1 })), (steps) => steps.receive('a', z.int())],
    [
      'a brief and its answer',
      'observer',
      (steps) => steps.sendAndReceive('a', z.int(), () => ({ payload: 1 })),
      (steps) => steps.receive('a', z.int()).send('b', () => ({ payload: 2 })),
    ],
    [
      'an offer',
      'observer',
      (steps) => steps.receive('a', z.int()),
      (steps) => steps.send('a', () => ({ payload: 2 })),
    ],
  ])('after %s and a failure, has the node deliver to a new %s', async (_, role, ours, theirs) => {
    let attempts = 0;
    const failsOnce = () => {
      if (attempts++ === 0) throw new Error('The disk is busy.');
    };
    const roles = { funder: (steps) => taking('funder')(theirs(steps)), ...handlers('observer') };
    const { run, network, endsOn } = await start(funded({ parties: ['Acme'] }, ours), { roles, checks: [failsOnce] });
    await run();
    await network.restart('Acme');
    await network.advance(LONG_MS);
    expect(await endsOn('Bolt')).toEqual(['UNEXPECTED_ERROR', role]);
    expect([await network.node('Bolt').vault.count(Deal), await network.unfinished()]).toEqual([1, []]);
  });
});

test.each([
  [() => stepsFlow((steps) => steps.open('a', () => 'Bolt', { role: 'observer' })), 'open the session without a role'],
  [() => stepsFlow((steps) => steps.open('a', () => 'Bolt', { role: 'a b' })), 'Give a letter'],
  [() => defineResponder({ flow: 'a', roles: {} }), 'at least one role'],
  [() => defineResponder({ flow: 'a', roles: { funder: undefined } }), 'for the role "funder"'],
  [() => defineResponder({ flow: 'a', roles: { 'a b': receiveFinality } }), 'as a role, not "a b"'],
  [() => defineResponder({ flow: 'a', roles: handlers('funder'), strategy: simpleResponder }), 'Keep one'],
])('a wrong role is refused as it is defined: %#', (define, said) => {
  expect(define).toThrow(said);
});
