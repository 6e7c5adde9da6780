import { once } from 'node:events';
import { openShop } from './shop.js';

const shop = await openShop();
console.log(`Open ${shop.url}\nCtrl-C stops the network, which is only in memory.`);
await once(process, 'SIGINT');
await shop.close();
