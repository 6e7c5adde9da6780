import {
  acceptProposal,
  defineResponder,
  FlowError,
  isSameParty,
  provideKey,
  receiveFinality,
  receiveProposal,
  requireThat,
  sendStates,
  type AnyParty,
  type DataFrom,
  type Party,
  type ResolvedTransaction,
  type Services,
  type StateAndRef,
} from 'partiture-ts';
import { Cash } from '../cash/app.js';
import { broker, settleTrade } from './broker.js';
import { Bond, Order } from './contract.js';

/** What a trader puts into a trade, and what it must get. */
interface Stake {
  readonly order: StateAndRef<DataFrom<typeof Order>>;
  readonly states: StateAndRef[];
  /** In minor units: the price for a seller, the change for a buyer. */
  readonly cashDue: number;
}

/** Sets aside what our own order calls for. The broker only says which order. */
async function stakeFor(services: Services, peer: Party, ref: string): Promise<Stake> {
  const { vault, me } = services;
  const where = { 'trader.key': me.key, 'broker.key': peer.key };
  const [order] = (await vault.query(Order, { refs: [ref], where })).states;
  if (!order) throw new FlowError('This trader has no such order open with this broker.', { code: 'ORDER_UNKNOWN' });
  await vault.lock(order);
  const { side, bond: name, price, issuer } = order.data;
  const issued = { 'issuer.key': issuer.key };
  if (side === 'buy') {
    const { coins, change } = await vault.selectCoins(Cash, { amount: price, where: issued, notary: order.notary });
    return { order, states: coins, cashDue: change.minorUnits };
  }
  const bonds = await vault.query(Bond, { ours: true, where: { ...issued, name } });
  // A step runs again after a crash, and then finds the lock that it took the first time.
  const states = bonds.states.filter(({ lockedBy = services.flowId }) => lockedBy === services.flowId).slice(0, 1);
  requireThat('the seller has the bond', states.length === 1);
  await vault.lock(...states);
  return { order, states, cashDue: price.minorUnits };
}

/** The contracts say whether a transaction is valid. This says whether it is the trade that we ordered. */
async function checkTrade(services: Services, tx: ResolvedTransaction, stake: Stake, ourKey: AnyParty): Promise<void> {
  const { side, bond, price, issuer } = stake.order.data;
  const commands = tx.commands.map(({ contract, name }) => `${contract}.${name}`);
  requireThat('it only trades', commands.sort().join() === 'bond.Move,cash.Move,order.Close');
  requireThat(
    'nothing is encumbered',
    tx.outputs.every(({ encumbrance }) => encumbrance === undefined),
  );

  const staked = [stake.order, ...stake.states];
  requireThat(
    'it takes our stake',
    staked.every(({ ref }) => tx.inputs.some((input) => input.ref === ref)),
  );
  const traders = tx.inputsOf(Order).map(({ trader }) => trader);
  const owners = [...tx.inputsOf(Cash), ...tx.inputsOf(Bond)].map(({ owner }) => owner);
  requireThat('it takes nothing else of ours', (await services.ours([...traders, ...owners])).length === staked.length);

  const isOurs = (asset: { owner: AnyParty; issuer: Party }) =>
    isSameParty(asset.owner, ourKey) && isSameParty(asset.issuer, issuer);
  const paid = tx.outputsOf(Cash).filter((cash) => isOurs(cash) && cash.amount.currency === price.currency);
  requireThat('we get our cash', paid.reduce((sum, cash) => sum + cash.amount.minorUnits, 0) >= stake.cashDue);
  requireThat('we get our bond', side === 'sell' || tx.outputsOf(Bond).some((it) => isOurs(it) && it.name === bond));
}

/** Serves the seller and the buyer as traders, and the regulator as an observer. */
export const respondToTrade = defineResponder({
  flow: settleTrade,
  roles: {
    trader: (steps) =>
      steps
        .receive('brief', broker.fill)
        .step('stake', ({ services, session, brief }) => stakeFor(services, session.peer, brief.order))
        .invoke('ourKey', provideKey)
        .invoke('showStake', sendStates, ({ session, stake }) => ({ session, states: stake.states }))
        .invoke('proposal', receiveProposal, { timeoutMs: 600_000 })
        .step('check', ({ services, proposal, stake, ourKey }) => checkTrade(services, proposal.tx, stake, ourKey))
        .invoke('sign', acceptProposal, ({ proposal }) => ({ proposal }))
        .invoke('record', receiveFinality),
    observer: receiveFinality,
  },
});
