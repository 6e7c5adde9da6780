import { releases } from '../bills.js';

export default releases[Number(process.env.BILLS_RELEASE) - 1].apps[0];
