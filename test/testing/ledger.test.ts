import { describe, expect, it } from 'vitest';
import { Yo, yoContract } from '../../examples/yo/app.js';
import { defineContract, requireThat } from '../../src/index.js';
import { createTestLedger } from '../../src/testing/index.js';
import { hash, Note, notes, refusal } from '../ledger/fixtures.js';

const deadlines = defineContract({
  name: 'deadlines',
  states: [],
  commands: {
    Meet: (tx) => {
      requireThat('it is in time', (tx.timeWindow?.until ?? '9') <= '2030-06');
      requireThat('it cites a note', tx.referencesOf(Note).length === 1);
      requireThat('it has the papers', tx.attachments.includes(hash('papers')));
    },
  },
});

const ledger = createTestLedger({ contracts: [yoContract, notes, deadlines], notaries: ['Notary', 'Other'] });
const [acme, bolt] = [ledger.party('Acme'), ledger.party('Bolt')];
const yo = { sender: acme, recipient: bolt, message: 'Yo!' };
const note = { owner: acme, text: 'hello' };
const send = ledger.transaction().output(Yo, yo).command(yoContract.commands.Send);
const reply = ledger
  .transaction()
  .output(Yo, { sender: bolt, recipient: acme, message: 'Yo yourself' })
  .command(yoContract.commands.Reply);

describe('the test ledger', () => {
  it('gives one party for one name', () => {
    expect(ledger.party('Acme')).toEqual(acme);
    expect(acme.key).not.toBe(bolt.key);
    expect(send.verifies().notary).toEqual(ledger.party('Notary'));
  });

  it('takes inputs from plain data and from earlier transactions', () => {
    const sent = send.verifies();
    expect(reply.input(...sent.statesOf(Yo)).verifies().inputs).toEqual([`${sent.id}:0`]);
    expect(reply.input(Yo, yo).verifies().inputs).toHaveLength(1);
    reply.input(Yo, yo).input(Yo, yo).failsWith('a reply consumes one Yo');
  });

  it('leaves a transaction as it was when it is tweaked', () => {
    send.signedBy(bolt).failsWith('the sender signs');
    send.changeOutput(Yo, { recipient: acme }).failsWith(/another party$/);
    send.without('commands').failsWith('TRANSACTION_INVALID');
    expect(send.verifies().outputs.map(({ data }) => data)).toEqual([yo]);
  });

  it('counts the outputs of one type to find the one to change', () => {
    const three = send.output(Note, note).output(Yo, yo).command(notes.commands.Write);
    const changed = three.changeOutput(Yo, { message: 'second' }, 1).verifies();
    expect(changed.outputs.map(({ data }) => data)).toEqual([yo, note, { ...yo, message: 'second' }]);
    expect(refusal(() => three.changeOutput(Note, {}, 1))).toMatch(/^ARGUMENT_INVALID: .* no output 1 of/);
  });

  it('shows contracts the time window, references, attachments and command data', () => {
    const meet = send
      .command(deadlines.commands.Meet)
      .timeWindow({ until: '2030-05-01T00:00:00Z' })
      .reference(Note, note)
      .attachment(hash('papers'));
    meet.verifies();
    meet.timeWindow({ until: '2030-07-01T00:00:00Z' }).failsWith('it is in time');
    meet.without('timeWindow').failsWith('it is in time');
    meet.without('references').failsWith('it cites a note');
    meet.without('attachments').failsWith('it has the papers');
    const { details } = meet.command(notes.commands.Rate, { data: { stars: 6 } }).failsWith('at most five stars');
    expect(details).toMatchObject({ contract: 'notes', command: 'Rate' });
  });

  it("applies the ledger's own rules", () => {
    send.changeOutput(Yo, { message: 5 as never }).failsWith('STATE_INVALID');
    send.notary(acme).failsWith('is not a notary');
    reply.input(Yo, yo).notary(ledger.party('Other')).failsWith('but');
    reply.notary(ledger.party('Other')).input(Yo, yo).verifies();
    const pair = ledger.transaction().output(Yo, yo, { encumbrance: 1 }).output(Yo, yo, { encumbrance: 0 });
    const made = pair.command(yoContract.commands.Send).verifies();
    expect(reply.input(...made.outputs.slice(1)).failsWith('can only be consumed with').code).toBe(
      'TRANSACTION_INVALID',
    );
  });

  it('throws when the verdict is not the expected one', () => {
    expect(refusal(() => send.signedBy(bolt).verifies())).toMatch(/^CONTRACT_REJECTED: .*the sender signs/);
    expect(refusal(() => send.failsWith('anything'))).toMatch(/^TEST_FAILED: .*"anything", but it verifies/);
    expect(refusal(() => send.signedBy(bolt).failsWith('another party'))).toMatch(/^TEST_FAILED: .*the sender signs/);
    expect(refusal(() => send.signedBy(bolt).failsWith(''))).toMatch(/^ARGUMENT_INVALID/);
  });

  it('refuses at once an input that no transaction could have made', () => {
    expect(refusal(() => reply.input(Yo, { ...yo, message: 5 as never }))).toMatch(/^STATE_INVALID/);
  });
});
