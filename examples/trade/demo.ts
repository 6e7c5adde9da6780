import { createLocalNetwork, formatAmount } from 'partiture-ts';
import { Cash, issueCash } from '../cash/app.js';
import { heading, quietly, show } from '../show.js';
import trade, { Bond, issueBond, placeOrder, settleTrade } from './app.js';

const parties = ['Seller', 'Buyer', 'Broker', 'Regulator'];
const network = await createLocalNetwork({ parties: ['Bank', ...parties], apps: [trade] });
const terms = { broker: 'Broker', bond: 'GILT-2040', currency: 'GBP', issuer: 'Bank' };

try {
  heading('Bank issues a bond to Seller, and 1000.00 GBP to Buyer');
  await quietly(network.node('Bank'), issueBond, { to: 'Seller', name: 'GILT-2040' });
  await quietly(network.node('Bank'), issueCash, { to: 'Buyer', amount: '1000.00', currency: 'GBP' });

  heading('Seller asks 950.00 GBP, and Buyer bids 955.00 GBP');
  const sell = await quietly(network.node('Seller'), placeOrder, { ...terms, side: 'sell', price: '950.00' });
  const buy = await quietly(network.node('Buyer'), placeOrder, { ...terms, side: 'buy', price: '955.00' });

  heading('Broker settles both orders in one transaction, which Regulator observes');
  await show(network.node('Broker'), settleTrade, { buy: buy.ref, sell: sell.ref, regulator: 'Regulator' });

  for (const name of parties) {
    heading(`The vault of ${name}`);
    const { vault } = network.node(name);
    const whose = (ours: boolean) => (ours ? 'its own' : 'observed');
    for (const { data, ours } of (await vault.query(Bond)).states) console.log(`${data.name}, ${whose(ours)}`);
    for (const { data, ours } of (await vault.query(Cash)).states) {
      console.log(`${formatAmount(data.amount)}, ${whose(ours)}`);
    }
  }
} finally {
  await network.stop();
}
