// The exports that need Node.js. The `browser` field of package.json swaps this file for an empty one, so that a page
// can import an app's definitions.
export { createLocalNetwork, type LocalNetwork } from './local/network.js';
export { showProgress } from './local/show-progress.js';
export { prepareRecovery } from './node/healing/prepare-recovery.js';
export { createNode, type Node } from './node/node.js';
export { sqliteStorage, type SqliteStorage } from './storage/sqlite/storage.js';
export { MemoryNetwork } from './transport/memory.js';
export { tlsTransport, type TlsTransport } from './transport/tls/transport.js';
